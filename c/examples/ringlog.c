/* A journal with one record for each boot, and an uploader that goes on where it stopped. */
#include <string.h>

#include "example.h"

#define WINDOW_SIZE 512
#define CONTEXT_SIZE 32

static const char booted[] = "booted";

static ringlog_t journal;
static uint8_t memory[RINGLOG_MEMORY_SIZE(WINDOW_SIZE, CONTEXT_SIZE)];

static const ringlog_config_t config = {
    .flash = &board_flash,
    .offset = 64 * KIB,
    .size = 4 * BOARD_SECTOR_SIZE,
    .memory = memory,
    .memory_size = sizeof memory,
    .page_size = BOARD_SECTOR_SIZE,
    .window_size = WINDOW_SIZE,
    .context_size = CONTEXT_SIZE,
    .when_full = RINGLOG_REFUSE,
};

/* A real program would send the record to its server here. */
static int upload(const void *record, size_t size)
{
    return size == strlen(booted) && memcmp(record, booted, size) == 0 ? 0 : EXAMPLE_WRONG_DATA;
}

static int upload_pending(void)
{
    static ringlog_cursor_t cursor;
    static uint8_t window[WINDOW_SIZE];
    ringlog_stats_t stats;
    int err = ringlog_stats(&journal, &stats);
    if (!err) err = ringlog_cursor_open(&journal, &cursor, window, sizeof window);
    if (err) return err;

    uint8_t record[64];
    ringlog_item_t item;
    err = ringlog_cursor_seek(&cursor, stats.next_upload);
    while (!err && (err = ringlog_cursor_next(&cursor, record, sizeof record, &item)) > 0) {
        /* This log refuses to overwrite what is not uploaded, so only damage can leave a gap. */
        err = item.kind == RINGLOG_RECORD ? upload(record, item.size) : EXAMPLE_WRONG_DATA;
        if (!err) err = ringlog_mark_uploaded(&journal, item.seq);
    }
    ringlog_cursor_close(&cursor);
    return err;
}

int example_boot(uint32_t *boots)
{
    uint64_t seq;
    int err = ringlog_mount_or_format(&journal, &config);
    /* This writes nothing if the value is there already. */
    if (!err) err = ringlog_context_set(&journal, "device", "vm-0042", 7);
    if (!err) err = ringlog_append(&journal, booted, strlen(booted), &seq);
    if (err) return err;
    *boots = (uint32_t)seq + 1;
    return upload_pending();
}
