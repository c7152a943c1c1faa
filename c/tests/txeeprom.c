#include "test.h"

static txeeprom_t ee;
static txeeprom_stats_t stats;
static txeeprom_health_t health;
static uint8_t memory[TXEEPROM_MEMORY_SIZE(BOARD_PAGE_SIZE)], buffer[200];

static txeeprom_config_t config = {
    .eeprom = &board_eeprom,
    .size = BOARD_EEPROM_SIZE,
    .memory = memory,
    .memory_size = sizeof memory,
    .buffers = 8,
    .transaction_pages = 3,
};

static bool holds(uint32_t offset, const char *text)
{
    size_t size = strlen(text);
    return txeeprom_read(&ee, offset, buffer, size) == 0 && is_text(buffer, size, text);
}

static void short_memory_and_bad_settings_are_refused(void)
{
    txeeprom_config_t other = config;
    other.memory_size--;
    EXPECT(txeeprom_format(&ee, &other), NORKIT_ERR_MEMORY_TOO_SMALL);
    other = config, other.buffers = 256 + 8;
    EXPECT(txeeprom_format(&ee, &other), NORKIT_ERR_CONFIG);
    other = config, other.format_version = 3;
    EXPECT(txeeprom_format(&ee, &other), NORKIT_ERR_INVALID);
    OK(txeeprom_format(&ee, &config));
    OK(txeeprom_stats(&ee, &stats));
    CHECK(stats.buffers == 8 && stats.transaction_pages == 3 && stats.page_size == BOARD_PAGE_SIZE);
    CHECK(stats.format_version == config.format_version);
    OK(txeeprom_write(&ee, stats.capacity - 1, "x", 1));
    EXPECT(txeeprom_write(&ee, stats.capacity - 1, "yz", 2), NORKIT_ERR_OUT_OF_BOUNDS);
    EXPECT(txeeprom_read(&ee, stats.capacity, buffer, 1), NORKIT_ERR_OUT_OF_BOUNDS);
    EXPECT(txeeprom_write(&ee, 0, NULL, 1), NORKIT_ERR_NULL);
    OK(txeeprom_write(&ee, 0, NULL, 0));
    CHECK(holds(stats.capacity - 1, "x"));
}

static void staged_writes_take_effect_only_at_the_commit(void)
{
    OK(txeeprom_format(&ee, &config));
    OK(txeeprom_write(&ee, 30, "old", 3));
    EXPECT(txeeprom_stage(&ee, 30, "new", 3), NORKIT_ERR_NOT_OPEN);
    OK(txeeprom_begin(&ee));
    OK(txeeprom_stage(&ee, 30, "bad", 3));
    OK(txeeprom_rollback(&ee));
    EXPECT(txeeprom_commit(&ee), NORKIT_ERR_NOT_OPEN);

    OK(txeeprom_begin(&ee));
    OK(txeeprom_stage(&ee, 30, "new", 3));
    EXPECT(txeeprom_begin(&ee), NORKIT_ERR_BUSY);
    EXPECT(txeeprom_write(&ee, 0, "x", 1), NORKIT_ERR_BUSY);
    EXPECT(txeeprom_maintain(&ee), NORKIT_ERR_BUSY);
    EXPECT(txeeprom_unmount(&ee), NORKIT_ERR_BUSY);
    OK(txeeprom_check(&ee, &health));
    CHECK(health.condition == TXEEPROM_PENDING_WRITE && holds(30, "old"));
    OK(txeeprom_commit(&ee));
    CHECK(holds(30, "new"));
}

static void a_transaction_with_a_failed_write_cannot_be_committed(void)
{
    OK(txeeprom_format(&ee, &config));
    OK(txeeprom_begin(&ee));
    OK(txeeprom_stage(&ee, 500, "a", 1));
    EXPECT(txeeprom_stage(&ee, 0, buffer, 3 * BOARD_PAGE_SIZE), NORKIT_ERR_TOO_LARGE);
    EXPECT(txeeprom_stage(&ee, 0, "b", 1), NORKIT_ERR_ABORTED);
    EXPECT(txeeprom_commit(&ee), NORKIT_ERR_ABORTED);
    OK(txeeprom_cleanup(&ee));
    OK(txeeprom_check(&ee, &health));
    CHECK(health.healthy && holds(500, "\xFF"));
}

/* Writes page 2, and gives the one copy of it that is left once the buffers have been reused. */
static uint8_t *write_a_cold_page(void)
{
    OK(txeeprom_format(&ee, &config));
    OK(txeeprom_write(&ee, 2 * BOARD_PAGE_SIZE, "precious", 8));
    for (uint8_t i = 0; i < 40; i++) OK(txeeprom_write(&ee, 2000, &i, 1));
    return find(chips.eeprom, sizeof chips.eeprom, "precious");
}

static void one_flipped_bit_is_corrected_and_two_are_reported(void)
{
    uint8_t *page = write_a_cold_page();
    *page ^= 1;
    OK(txeeprom_check(&ee, &health));
    CHECK(health.pages_corrected == 1 && holds(2 * BOARD_PAGE_SIZE, "precious"));
    OK(txeeprom_scrub(&ee));
    while (txeeprom_maintain(&ee) > 0) {}
    OK(txeeprom_check(&ee, &health));
    CHECK(health.healthy);

    *write_a_cold_page() ^= 3;
    EXPECT(txeeprom_read(&ee, 2 * BOARD_PAGE_SIZE, buffer, 1), NORKIT_ERR_DAMAGED);
    CHECK(txeeprom_last_error(&ee).detail == 2);
}

static void correction_can_be_turned_off(void)
{
    txeeprom_config_t other = config;
    *write_a_cold_page() ^= 1;
    other.correction = 2;
    EXPECT(txeeprom_mount(&ee, &other), NORKIT_ERR_INVALID);
    other.correction = TXEEPROM_CORRECT_NOTHING;
    OK(txeeprom_mount(&ee, &other));
    EXPECT(txeeprom_read(&ee, 2 * BOARD_PAGE_SIZE, buffer, 1), NORKIT_ERR_DAMAGED);
}

static void an_upgrade_keeps_the_bytes_in_use(void)
{
    txeeprom_config_t defaults = config;
    defaults.format_version = defaults.buffers = defaults.transaction_pages = 0;
    OK(txeeprom_format(&ee, &defaults));
    OK(txeeprom_stats(&ee, &stats));
    const uint32_t room = stats.capacity;
    CHECK(stats.format_version == 2);

    txeeprom_config_t old = defaults;
    old.format_version = 1;
    OK(txeeprom_format(&ee, &old));
    OK(txeeprom_write(&ee, room - 4, "kept", 4));
    EXPECT(txeeprom_mount_or_upgrade(&ee, &defaults, room + 1), NORKIT_ERR_OUT_OF_BOUNDS);
    for (int boot = 0; boot < 2; boot++) {
        OK(txeeprom_mount_or_upgrade(&ee, &defaults, room));
        OK(txeeprom_stats(&ee, &stats));
        CHECK(stats.format_version == 2 && holds(room - 4, "kept"));
    }
}

int main(void)
{
    for (config.format_version = 1; config.format_version <= 2; config.format_version++) {
        RUN(short_memory_and_bad_settings_are_refused);
        RUN(staged_writes_take_effect_only_at_the_commit);
        RUN(a_transaction_with_a_failed_write_cannot_be_committed);
        RUN(one_flipped_bit_is_corrected_and_two_are_reported);
        RUN(correction_can_be_turned_off);
    }
    RUN(an_upgrade_keeps_the_bytes_in_use);
    return 0;
}
