#include "chips.h"

#include <string.h>

#define WORD_SIZE 4

struct chips chips;

void chips_reset(void)
{
    memset(chips.flash, 0xFF, sizeof chips.flash);
    memset(chips.eeprom, 0xFF, sizeof chips.eeprom);
    chips_power_on(0);
}

void chips_power_on(unsigned cut)
{
    chips.writes_until_cut = cut;
    chips.is_off = false;
    chips.was_erasing = false;
}

/* The same bytes in every run. */
static uint8_t noise(void)
{
    static uint32_t state = 1;
    state = state * 1664525u + 1013904223u;
    return (uint8_t)(state >> 24);
}

/* Whether the power fails in the write that is starting. */
static bool is_cut(struct chips *self)
{
    self->is_off = self->writes_until_cut > 0 && --self->writes_until_cut == 0;
    return self->is_off;
}

static int flash_read(void *context, uint32_t address, void *buffer, size_t size)
{
    struct chips *self = context;
    CHECK(size > 0 && address + size <= sizeof self->flash && (uintptr_t)buffer % 4 == 0);
    if (self->is_off) return CHIPS_NO_POWER;
    memcpy(buffer, self->flash + address, size);
    return 0;
}

static int flash_program(void *context, uint32_t address, const void *data, size_t size)
{
    struct chips *self = context;
    CHECK(size > 0 && address + size <= sizeof self->flash && address % 256 + size <= 256);
    CHECK(address % WORD_SIZE == 0 && size % WORD_SIZE == 0 && (uintptr_t)data % 4 == 0);
    if (self->is_off) return CHIPS_NO_POWER;
    bool torn = is_cut(self);
    for (size_t i = 0; i < size; i++) {
        CHECK(self->flash[address + i] == 0xFF);
        /* A torn program clears only some of its bits. */
        self->flash[address + i] = ((const uint8_t *)data)[i] | (torn ? noise() : 0);
    }
    return torn ? CHIPS_NO_POWER : 0;
}

static int flash_erase(void *context, uint32_t address)
{
    struct chips *self = context;
    CHECK(address < sizeof self->flash && address % BOARD_SECTOR_SIZE == 0);
    if (self->is_off) return CHIPS_NO_POWER;
    bool torn = self->was_erasing = is_cut(self);
    for (size_t i = 0; i < BOARD_SECTOR_SIZE; i++) self->flash[address + i] |= torn ? noise() : 0xFF;
    return torn ? CHIPS_NO_POWER : 0;
}

static int eeprom_read(void *context, uint32_t address, void *buffer, size_t size)
{
    struct chips *self = context;
    CHECK(size > 0 && address + size <= sizeof self->eeprom);
    if (self->is_off) return CHIPS_NO_POWER;
    memcpy(buffer, self->eeprom + address, size);
    return 0;
}

static int eeprom_write(void *context, uint32_t address, const void *data, size_t size)
{
    struct chips *self = context;
    uint32_t within = address % BOARD_PAGE_SIZE;
    CHECK(size > 0 && address < sizeof self->eeprom && within + size <= BOARD_PAGE_SIZE);
    if (self->is_off) return CHIPS_NO_POWER;
    memcpy(self->eeprom + address, data, size);
    if (!is_cut(self)) return 0;
    /* A torn write ruins its whole page. */
    for (size_t i = 0; i < BOARD_PAGE_SIZE; i++) self->eeprom[address - within + i] = noise();
    return CHIPS_NO_POWER;
}

const norkit_flash_t board_flash = {
    .context = &chips,
    .read = flash_read,
    .program = flash_program,
    .erase = flash_erase,
    .read_size = 1,
    .word_size = WORD_SIZE,
    .sector_size = BOARD_SECTOR_SIZE,
    .capacity = BOARD_FLASH_SIZE,
};

const norkit_eeprom_t board_eeprom = {
    .context = &chips,
    .read = eeprom_read,
    .write = eeprom_write,
    .page_size = BOARD_PAGE_SIZE,
    .capacity = BOARD_EEPROM_SIZE,
};
