#include "test.h"

static ringlog_t journal;
static ringlog_cursor_t cursor;
static ringlog_item_t item;
static uint8_t memory[RINGLOG_MEMORY_SIZE(RINGLOG_DEFAULT_WINDOW_SIZE, RINGLOG_DEFAULT_CONTEXT_SIZE)];
static uint8_t window[RINGLOG_DEFAULT_WINDOW_SIZE], buffer[1000];
static size_t size;

static const ringlog_config_t config = {
    .flash = &board_flash,
    .size = 16 * KIB,
    .memory = memory,
    .memory_size = sizeof memory,
    .page_size = 4 * KIB,
    .first_seq = 1ull << 40,
};

static bool next_is(uint64_t index, const char *text)
{
    return ringlog_cursor_next(&cursor, buffer, sizeof buffer, &item) == 1 &&
           item.kind == RINGLOG_RECORD && item.seq == config.first_seq + index && item.count == 1 &&
           is_text(buffer, item.size, text);
}

/* Appends a record that does not compress. */
static int append_noise(void)
{
    for (size_t i = 0; i < sizeof buffer; i++) buffer[i] = (uint8_t)rand();
    return ringlog_append(&journal, buffer, sizeof buffer, NULL);
}

static void short_memory_and_bad_settings_are_refused(void)
{
    ringlog_config_t other = config;
    other.memory_size = 100;
    EXPECT(ringlog_format(&journal, &other), NORKIT_ERR_MEMORY_TOO_SMALL);
    CHECK(ringlog_last_error(&journal).detail > 100);
    other = config, other.context_size = 65536 + 10;
    EXPECT(ringlog_format(&journal, &other), NORKIT_ERR_CONFIG);
    other = config, other.when_full = 2;
    EXPECT(ringlog_format(&journal, &other), NORKIT_ERR_INVALID);
    OK(ringlog_format(&journal, &config));
    EXPECT(ringlog_cursor_open(&journal, &cursor, window, 512), NORKIT_ERR_MEMORY_TOO_SMALL);
    EXPECT(ringlog_cursor_open(&journal, &cursor, NULL, sizeof window), NORKIT_ERR_NULL);
    EXPECT(ringlog_append(&journal, "x", 1, MISALIGNED(&item)), NORKIT_ERR_MISALIGNED);
    EXPECT(ringlog_mark_uploaded(&journal, config.first_seq), NORKIT_ERR_OUT_OF_BOUNDS);
}

static void a_cursor_follows_the_appends(void)
{
    ringlog_record_t batch[RINGLOG_BATCH_MAX + 1] = {{"two", 3}, {NULL, 0}, {NULL, 1}};
    ringlog_health_t health;
    uint64_t seq;
    OK(ringlog_format(&journal, &config));
    OK(ringlog_cursor_open(&journal, &cursor, window, sizeof window));
    OK(ringlog_append(&journal, "one", 3, NULL));
    EXPECT(ringlog_cursor_next(&cursor, buffer, 2, &item), NORKIT_ERR_BUFFER_TOO_SMALL);
    CHECK(item.size == 3 && next_is(0, "one"));
    EXPECT(ringlog_append_batch(&journal, batch, 3, &seq), NORKIT_ERR_NULL);
    EXPECT(ringlog_append_batch(&journal, batch, 33, &seq), NORKIT_ERR_TOO_MANY_CHANGES);
    EXPECT(ringlog_cursor_next(&cursor, buffer, sizeof buffer, &item), 0);
    OK(ringlog_append_batch(&journal, batch, 2, &seq));
    CHECK(seq == config.first_seq + 1 && next_is(1, "two") && next_is(2, ""));
    OK(ringlog_cursor_seek(&cursor, seq));
    CHECK(next_is(1, "two"));

    EXPECT(ringlog_unmount(&journal), NORKIT_ERR_BUSY);
    OK(ringlog_mount(&journal, &config));
    EXPECT(ringlog_cursor_close(&cursor), NORKIT_ERR_NOT_OPEN);
    OK(ringlog_check(&journal, window, sizeof window, &health));
    CHECK(health.healthy && health.records == 3 && health.record_bytes == 6);
}

static void missing_records_are_reported_with_their_cause(void)
{
    ringlog_stats_t stats;
    OK(ringlog_format(&journal, &config));
    for (int i = 0; i < 20; i++) OK(append_noise());
    EXPECT(ringlog_maintain(&journal), 1);
    OK(ringlog_stats(&journal, &stats));
    CHECK(stats.next_seq == config.first_seq + 20 && stats.window_size == sizeof window);
    OK(ringlog_cursor_open(&journal, &cursor, window, sizeof window));
    OK(ringlog_cursor_seek(&cursor, config.first_seq));
    EXPECT(ringlog_cursor_next(&cursor, buffer, sizeof buffer, &item), 1);
    CHECK(item.kind == RINGLOG_DROPPED && item.seq + item.count == stats.first_seq);

    for (uint32_t page = 0; page < 4; page++) chips.flash[page * 4 * KIB + 500] ^= 1;
    EXPECT(ringlog_cursor_next(&cursor, buffer, sizeof buffer, &item), 1);
    CHECK(item.kind == RINGLOG_DAMAGED && item.seq == stats.first_seq && item.count > 0);
    OK(ringlog_cursor_close(&cursor));
}

static void a_log_that_refuses_takes_records_again_after_a_clear(void)
{
    ringlog_config_t other = config;
    other.when_full = RINGLOG_REFUSE;
    OK(ringlog_format(&journal, &other));
    int err = 0;
    for (int i = 0; i < 20 && !err; i++) err = append_noise();
    EXPECT(err, NORKIT_ERR_FULL);
    OK(ringlog_clear(&journal));
    OK(append_noise());
}

static void the_context_keeps_values_by_key(void)
{
    OK(ringlog_format(&journal, &config));
    OK(ringlog_context_set(&journal, "id", "42", 2));
    EXPECT(ringlog_context_set(&journal, "big", buffer, 300), NORKIT_ERR_FULL);
    EXPECT(ringlog_context_set(&journal, "", "x", 1), NORKIT_ERR_NAME);
    EXPECT(ringlog_context_get(&journal, "id", buffer, 1, &size), NORKIT_ERR_BUFFER_TOO_SMALL);
    OK(ringlog_context_get(&journal, "id", buffer, size, &size));
    CHECK(is_text(buffer, size, "42"));
    OK(ringlog_context_remove(&journal, "id"));
    EXPECT(ringlog_context_remove(&journal, "id"), NORKIT_ERR_NOT_FOUND);
    EXPECT(ringlog_context_get(&journal, "id", buffer, 2, &size), NORKIT_ERR_NOT_FOUND);
}

static void a_log_grows_and_keeps_its_records(void)
{
    ringlog_config_t larger = config;
    larger.size = 32 * KIB;
    OK(ringlog_format(&journal, &config));
    OK(ringlog_append(&journal, "kept", 4, NULL));
    EXPECT(ringlog_mount_or_grow(&journal, &larger, 0), NORKIT_ERR_RANGE);
    OK(ringlog_mount_or_grow(&journal, &larger, config.size));
    OK(ringlog_mount(&journal, &larger));
    OK(ringlog_cursor_open(&journal, &cursor, window, sizeof window));
    CHECK(next_is(0, "kept"));
}

int main(void)
{
    RUN(short_memory_and_bad_settings_are_refused);
    RUN(a_cursor_follows_the_appends);
    RUN(missing_records_are_reported_with_their_cause);
    RUN(a_log_that_refuses_takes_records_again_after_a_clear);
    RUN(the_context_keeps_values_by_key);
    RUN(a_log_grows_and_keeps_its_records);
    return 0;
}
