/* One struct of settings, which is loaded and saved whole. */
#include "example.h"

struct settings {
    uint32_t boots;
    char name[12];
};

static shadow_t store;

static const shadow_config_t config = {
    .flash = &board_flash,
    .offset = 88 * KIB,
    .size = 2 * BOARD_SECTOR_SIZE,
    /* The format fixes this, so it leaves room for the struct to grow. */
    .slot_size = 64,
};

int example_boot(uint32_t *boots)
{
    int err = shadow_mount_or_format(&store, &config);
    if (err) return err;

    struct settings settings;
    size_t size;
    err = shadow_load(&store, &settings, sizeof settings, &size);
    if (err == NORKIT_ERR_NOT_FOUND) {
        settings = (struct settings){.boots = 0, .name = "kitchen"};
    } else if (err) {
        return err;
    } else if (size != sizeof settings) {
        return EXAMPLE_WRONG_DATA;
    }

    *boots = ++settings.boots;
    return shadow_store(&store, &settings, sizeof settings);
}
