/* Settings by key: one with a default, and two that change together. */
#include "example.h"

/* A key is a name or a number. A number takes less flash. */
enum { KEY_PREVIOUS_BOOTS = 1 };

static norkv_t settings;
static norkv_index_entry_t key_index[8];

static const norkv_config_t config = {
    .flash = &board_flash,
    .offset = 80 * KIB,
    .size = 2 * BOARD_SECTOR_SIZE,
    .index = key_index,
    .index_count = sizeof key_index / sizeof *key_index,
};

int example_boot(uint32_t *boots)
{
    int err = norkv_mount_or_format(&settings, &config);
    if (err) return err;

    char ssid[32];
    size_t size;
    err = norkv_get(&settings, "ssid", ssid, sizeof ssid, &size);
    if (err == NORKIT_ERR_NOT_FOUND) err = norkv_set(&settings, "ssid", "workshop", 8);
    if (err) return err;

    uint32_t before = 0, previous;
    err = norkv_get(&settings, "boots", &before, sizeof before, &size);
    if (err != NORKIT_ERR_NOT_FOUND) {
        if (err) return err;
        err = norkv_get_by_number(&settings, KEY_PREVIOUS_BOOTS, &previous, sizeof previous, &size);
        if (err) return err;
        if (previous != before - 1) return EXAMPLE_WRONG_DATA;
    }

    /* Both keys change, or neither does. */
    *boots = before + 1;
    const norkv_change_t changes[] = {
        {.kind = NORKIT_WRITE, .name = "boots", .data = boots, .size = sizeof *boots},
        {.kind = NORKIT_WRITE, .number = KEY_PREVIOUS_BOOTS, .data = &before, .size = sizeof before},
    };
    uint8_t buffer[NORKV_CHANGE_SIZE(5, sizeof *boots) + NORKV_CHANGE_SIZE(4, sizeof before)];
    return norkv_commit(&settings, changes, 2, buffer, sizeof buffer);
}
