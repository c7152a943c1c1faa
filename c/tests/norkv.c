#include "test.h"

static norkv_t kv;
static norkv_index_entry_t entries[4];
static char buffer[4096];
static size_t size;

static const norkv_config_t config = {
    .flash = &board_flash, .offset = 8 * KIB, .size = 8 * KIB, .index = entries, .index_count = 3};

static bool holds(const char *name, const char *text)
{
    return norkv_get(&kv, name, buffer, sizeof buffer, &size) == 0 && is_text(buffer, size, text);
}

static void a_bad_index_is_refused(void)
{
    norkv_config_t other = config;
    other.index = MISALIGNED(entries);
    EXPECT(norkv_format(&kv, &other), NORKIT_ERR_MISALIGNED);
    other.index = NULL;
    EXPECT(norkv_format(&kv, &other), NORKIT_ERR_NULL);
    other.index_count = 0;
    OK(norkv_format(&kv, &other));
}

static void names_and_numbers_are_different_keys(void)
{
    norkv_stats_t stats;
    OK(norkv_format(&kv, &config));
    OK(norkv_set(&kv, "1", "name", 4));
    OK(norkv_set_by_number(&kv, 1, "number", 6));
    EXPECT(norkv_get_by_number(&kv, 1, buffer, 5, &size), NORKIT_ERR_BUFFER_TOO_SMALL);
    CHECK(size == 6 && holds("1", "name"));
    OK(norkv_remove_by_number(&kv, 1));
    EXPECT(norkv_remove_by_number(&kv, 1), NORKIT_ERR_NOT_FOUND);
    EXPECT(norkv_set(&kv, "", "x", 1), NORKIT_ERR_NAME);
    EXPECT(norkv_set(&kv, NULL, "x", 1), NORKIT_ERR_NULL);
    EXPECT(norkv_set(&kv, "big", buffer, sizeof buffer), NORKIT_ERR_TOO_LARGE);
    OK(norkv_stats(&kv, &stats));
    CHECK(stats.keys == 1 && stats.max_value_size == norkv_last_error(&kv).detail);
    OK(norkv_remove(&kv, "1"));
    EXPECT(norkv_get(&kv, "1", buffer, sizeof buffer, &size), NORKIT_ERR_NOT_FOUND);
}

static void a_commit_makes_all_of_its_changes_or_none(void)
{
    const norkv_change_t changes[] = {
        {.kind = NORKIT_WRITE, .name = "ssid", .data = "shop", .size = 4},
        {.kind = NORKIT_REMOVE, .number = 7},
        {.kind = NORKIT_RENAME, .name = "ssid"},
    };
    const size_t needed = NORKV_CHANGE_SIZE(4, 4) + NORKV_CHANGE_SIZE(4, 0);
    OK(norkv_format(&kv, &config));
    OK(norkv_set_by_number(&kv, 7, "x", 1));
    EXPECT(norkv_commit(&kv, changes, 3, buffer, sizeof buffer), NORKIT_ERR_INVALID);
    EXPECT(norkv_commit(&kv, changes, 2, buffer, needed - 1), NORKIT_ERR_BUFFER_TOO_SMALL);
    CHECK(norkv_last_error(&kv).detail == needed && !holds("ssid", "shop"));
    OK(norkv_commit(&kv, changes, 2, buffer, needed));
    CHECK(holds("ssid", "shop"));
    EXPECT(norkv_get_by_number(&kv, 7, buffer, 1, &size), NORKIT_ERR_NOT_FOUND);
}

static const char longest_name[] = "12345678901234567890123456789012";

static int note_key(void *context, const norkv_entry_t *entry)
{
    if (entry->name) {
        CHECK(strcmp(entry->name, longest_name) == 0 && is_text(entry->data, entry->size, "ab"));
    } else {
        CHECK(entry->number == 9 && entry->size == 5 && entry->data == NULL);
    }
    EXPECT(norkv_clear(&kv), NORKIT_ERR_BUSY);
    return --*(int *)context == 0;
}

static void a_listing_gives_each_key_until_it_is_stopped(void)
{
    OK(norkv_format(&kv, &config));
    OK(norkv_set(&kv, longest_name, "ab", 2));
    OK(norkv_set_by_number(&kv, 9, "12345", 5));
    int wanted = 3;
    EXPECT(norkv_list(&kv, note_key, &wanted, buffer, 4), 0);
    CHECK(wanted == 1);
    EXPECT(norkv_list(&kv, note_key, &wanted, buffer, 4), 1);
    CHECK(wanted == 0);
    EXPECT(norkv_list(&kv, NULL, NULL, NULL, 0), NORKIT_ERR_NULL);
}

static int count_key(void *context, const norkv_entry_t *entry)
{
    (void)entry;
    ++*(int *)context;
    return 0;
}

static void a_listing_ends_whatever_is_corrupt(void)
{
    OK(norkv_format(&kv, &config));
    OK(norkv_set(&kv, "before", "1", 1));
    memset(buffer, 'x', 300);
    memcpy(buffer + 140, "middle", 6);
    OK(norkv_set(&kv, "long", buffer, 300));
    OK(norkv_set(&kv, "after", "2", 1));
    memset(ON_FLASH("middle"), 0, 6);
    int keys = 0;
    EXPECT(norkv_list(&kv, count_key, &keys, NULL, 0), NORKIT_ERR_CORRUPT);
    CHECK(keys == 2);

    /* A failed write makes the next call recover, from a log that has lost a sector. */
    norkv_config_t larger = config;
    larger.size = 32 * KIB;
    OK(norkv_format(&kv, &larger));
    for (uint32_t key = 0; key < 3; key++) OK(norkv_set_by_number(&kv, key, buffer, 3000));
    uint32_t sector = (uint32_t)(ON_FLASH("middle") - chips.flash) / BOARD_SECTOR_SIZE;
    chips_power_on(1);
    EXPECT(norkv_set(&kv, "a", "1", 1), NORKIT_ERR_DEVICE);
    chips_power_on(0);
    memset(chips.flash + sector * BOARD_SECTOR_SIZE, 0, BOARD_SECTOR_SIZE);
    EXPECT(norkv_list(&kv, count_key, &keys, NULL, 0), NORKIT_ERR_CORRUPT);
}

static void a_store_grows_and_keeps_its_keys(void)
{
    norkv_config_t larger = config;
    larger.offset = 4 * KIB, larger.size = 16 * KIB;
    OK(norkv_format(&kv, &config));
    OK(norkv_set(&kv, "a", "kept", 4));
    EXPECT(norkv_mount_or_grow(&kv, &larger, 0xFFFFF000, 8 * KIB), NORKIT_ERR_RANGE);
    OK(norkv_mount_or_grow(&kv, &larger, config.offset, config.size));
    OK(norkv_mount(&kv, &larger));
    CHECK(holds("a", "kept"));
}

static void upkeep_keeps_erases_out_of_writes_and_destroys_old_values(void)
{
    norkv_health_t health;
    OK(norkv_format(&kv, &config));
    OK(norkv_set(&kv, "a", buffer, 1500));
    OK(norkv_set(&kv, "a", "secret", 6));
    EXPECT(norkv_maintain(&kv), 0);
    OK(norkv_reserve(&kv, 3000));
    EXPECT(norkv_maintain(&kv), 1);
    OK(norkv_clear(&kv));
    OK(norkv_wipe(&kv));
    OK(norkv_check(&kv, &health));
    CHECK(health.healthy && health.keys == 0 && !ON_FLASH("secret"));
    EXPECT(norkv_fell_back(&kv), 0);
}

static unsigned erases;

static int counting_erase(void *context, uint32_t address)
{
    erases++;
    return board_flash.erase(context, address);
}

static void the_write_policy_reaches_the_store(void)
{
    norkit_flash_t flash = board_flash;
    norkv_config_t other = config;
    flash.erase = counting_erase, other.flash = &flash;
    OK(norkv_format(&kv, &config));
    OK(norkv_mount(&kv, &other));
    OK(norkv_set(&kv, "a", "1", 1));
    CHECK(erases == 0);
    other.write_policy = NORKIT_ERASE_FIRST;
    OK(norkv_mount(&kv, &other));
    OK(norkv_set(&kv, "a", "2", 1));
    CHECK(erases > 0);
}

static uint32_t bad_word;
static int fault;

static int faulting_read(void *context, uint32_t address, void *to, size_t count)
{
    if (address < bad_word + 4 && bad_word < address + count) return fault;
    return board_flash.read(context, address, to, count);
}

static void an_ecc_fault_counts_as_a_torn_write_and_another_error_does_not(void)
{
    norkit_flash_t flash = board_flash;
    norkv_config_t other = config;
    flash.read = faulting_read, other.flash = &flash;
    OK(norkv_format(&kv, &config));
    OK(norkv_set(&kv, "a", "old", 3));
    OK(norkv_set(&kv, "a", "the new value", 13));
    bad_word = (uint32_t)(ON_FLASH("new value") - chips.flash) / 4 * 4;
    fault = -5;
    EXPECT(norkv_mount(&kv, &other), NORKIT_ERR_DEVICE);
    CHECK(norkv_last_error(&kv).driver_code == -5);
    fault = NORKIT_ECC_FAULT;
    OK(norkv_mount(&kv, &other));
    CHECK(holds("a", "old"));
}

int main(void)
{
    RUN(a_bad_index_is_refused);
    RUN(names_and_numbers_are_different_keys);
    RUN(a_commit_makes_all_of_its_changes_or_none);
    RUN(a_listing_gives_each_key_until_it_is_stopped);
    RUN(a_listing_ends_whatever_is_corrupt);
    RUN(a_store_grows_and_keeps_its_keys);
    RUN(upkeep_keeps_erases_out_of_writes_and_destroys_old_values);
    RUN(the_write_policy_reaches_the_store);
    RUN(an_ecc_fault_counts_as_a_torn_write_and_another_error_does_not);
    return 0;
}
