/* Files: two that change together, and one that grows. */
#include "example.h"

#define VOLUME_SIZE (64 * KIB)
#define MAX_FILES 16

static norfat_t fs;
static uint8_t memory[NORFAT_MEMORY_SIZE(VOLUME_SIZE, BOARD_SECTOR_SIZE, MAX_FILES)];

static const norfat_config_t config = {
    .flash = &board_flash,
    .offset = 0,
    .size = VOLUME_SIZE,
    .memory = memory,
    .memory_size = sizeof memory,
};

/* A file that is not there yet counts as 0. */
static int read_number(const char *name, uint32_t *number)
{
    size_t size;
    *number = 0;
    int err = norfat_read(&fs, name, number, sizeof *number, &size);
    if (err == NORKIT_ERR_NOT_FOUND) return 0;
    if (err) return err;
    return size == sizeof *number ? 0 : EXAMPLE_WRONG_DATA;
}

static int log_event(const char *line, size_t size)
{
    norfat_file_t file;
    int err = norfat_file_open(&fs, &file, "events", NORFAT_APPEND);
    if (err) return err;
    err = norfat_file_write(&file, line, size);
    /* The close commits the line. After a failed write it commits nothing. */
    int closed = norfat_file_close(&file);
    return err ? err : closed;
}

int example_boot(uint32_t *boots)
{
    uint32_t before, previous;
    int err = norfat_mount_or_format(&fs, &config);
    if (!err) err = read_number("boots", &before);
    if (!err) err = read_number("boots.old", &previous);
    if (err) return err;
    if (before > 0 && previous != before - 1) return EXAMPLE_WRONG_DATA;

    /* Both files change, or neither does. */
    *boots = before + 1;
    const norfat_change_t changes[] = {
        {.kind = NORKIT_WRITE, .name = "boots", .data = boots, .size = sizeof *boots},
        {.kind = NORKIT_WRITE, .name = "boots.old", .data = &before, .size = sizeof before},
    };
    err = norfat_commit(&fs, changes, 2);
    if (!err) err = log_event("booted\n", 7);
    if (err) return err;

    /* This is optional. It erases now, so that later writes need not. */
    do err = norfat_maintain(&fs);
    while (err > 0);
    return err;
}
