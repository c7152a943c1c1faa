/* A flash and an EEPROM in RAM, behind `board_flash` and `board_eeprom`. Their callbacks can cut
 * the power, and stop the program if the library breaks a promise that norkit.h makes to them. */
#ifndef CHIPS_H
#define CHIPS_H

#include <stdio.h>
#include <stdlib.h>

#include "../example.h"

#define CHECK(condition)                                                           \
    do {                                                                           \
        if (!(condition)) {                                                        \
            fprintf(stderr, "%s:%d: not so: %s\n", __FILE__, __LINE__, #condition); \
            exit(1);                                                               \
        }                                                                          \
    } while (0)

/* What each callback returns while the power is off. */
#define CHIPS_NO_POWER 77

struct chips {
    uint8_t flash[BOARD_FLASH_SIZE];
    uint8_t eeprom[BOARD_EEPROM_SIZE];
    /* Each program, erase or write counts this down, and the one that reaches 0 is torn. */
    unsigned writes_until_cut;
    bool is_off;
    bool was_erasing;
};

extern struct chips chips;

/* Makes both chips blank, with the power on. */
void chips_reset(void);

/* Turns the power on. It fails in write number `cut`, counted from 1, or never if that is 0. */
void chips_power_on(unsigned cut);

#endif
