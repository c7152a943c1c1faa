/* Two values at fixed addresses in an EEPROM, which change together. */
#include "example.h"

enum { BOOTS_AT = 0, PREVIOUS_BOOTS_AT = 1000 };

/* What a number reads as until it is first written. */
#define UNWRITTEN 0xFFFFFFFFu

static txeeprom_t store;
static uint8_t memory[TXEEPROM_MEMORY_SIZE(BOARD_PAGE_SIZE)];

static const txeeprom_config_t config = {
    .eeprom = &board_eeprom,
    .offset = 0,
    .size = BOARD_EEPROM_SIZE,
    .memory = memory,
    .memory_size = sizeof memory,
    .format_version = 2,
};

int example_boot(uint32_t *boots)
{
    uint32_t before, previous;
    int err = txeeprom_mount_or_format(&store, &config);
    if (!err) err = txeeprom_read(&store, BOOTS_AT, &before, sizeof before);
    if (!err) err = txeeprom_read(&store, PREVIOUS_BOOTS_AT, &previous, sizeof previous);
    if (err) return err;
    if (before == UNWRITTEN) before = 0;
    if (previous != (before == 0 ? UNWRITTEN : before - 1)) return EXAMPLE_WRONG_DATA;

    *boots = before + 1;
    err = txeeprom_begin(&store);
    if (!err) err = txeeprom_stage(&store, BOOTS_AT, boots, sizeof *boots);
    if (!err) err = txeeprom_stage(&store, PREVIOUS_BOOTS_AT, &before, sizeof before);
    if (!err) return txeeprom_commit(&store);
    txeeprom_rollback(&store);
    return err;
}
