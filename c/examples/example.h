/* What an example and the board that it runs on give each other. */
#ifndef EXAMPLE_H
#define EXAMPLE_H

#include "norkit.h"

#define KIB 1024u

/* The examples use separate ranges of this flash, so they could share it. */
#define BOARD_FLASH_SIZE (128 * KIB)
#define BOARD_SECTOR_SIZE (4 * KIB)
extern const norkit_flash_t board_flash;

#define BOARD_EEPROM_SIZE (4 * KIB)
#define BOARD_PAGE_SIZE 32u
extern const norkit_eeprom_t board_eeprom;

/* An example's own error: what it has read is not what it writes. */
#define EXAMPLE_WRONG_DATA (-100)

/* Mounts the example's store, adds one to a count of boots in it, and gives the new count. It
 * returns 0, a norkit error or EXAMPLE_WRONG_DATA. */
int example_boot(uint32_t *boots);

#endif
