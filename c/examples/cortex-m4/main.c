/* The least that links an example for a Cortex-M4, so that its size can be measured. The program is
 * not meant to run: it has no start-up code, and its callbacks only fail. */
#include "../example.h"

static int no_read(void *context, uint32_t address, void *buffer, size_t size)
{
    (void)context, (void)address, (void)buffer, (void)size;
    return -1;
}

static int no_write(void *context, uint32_t address, const void *data, size_t size)
{
    (void)context, (void)address, (void)data, (void)size;
    return -1;
}

static int no_erase(void *context, uint32_t address)
{
    (void)context, (void)address;
    return -1;
}

const norkit_flash_t board_flash = {
    .read = no_read,
    .program = no_write,
    .erase = no_erase,
    .read_size = 1,
    .word_size = 1,
    .sector_size = BOARD_SECTOR_SIZE,
    .capacity = BOARD_FLASH_SIZE,
};

const norkit_eeprom_t board_eeprom = {
    .read = no_read,
    .write = no_write,
    .page_size = BOARD_PAGE_SIZE,
    .capacity = BOARD_EEPROM_SIZE,
};

int main(void)
{
    uint32_t boots;
    return example_boot(&boots);
}
