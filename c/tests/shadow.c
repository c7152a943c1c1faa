#include "test.h"

static shadow_t store;
static char buffer[200];
static size_t size;

static const shadow_config_t config = {.flash = &board_flash, .size = 8 * KIB, .slot_size = 100};

static bool holds(const char *text)
{
    return shadow_load(&store, buffer, sizeof buffer, &size) == 0 && is_text(buffer, size, text);
}

/* The store must be mounted and empty, with slots of 100 bytes. */
static void store_load_and_clear(void)
{
    shadow_stats_t stats;
    EXPECT(shadow_load(&store, buffer, sizeof buffer, &size), NORKIT_ERR_NOT_FOUND);
    OK(shadow_store(&store, "volume=7", 8));
    EXPECT(shadow_store(&store, buffer, 101), NORKIT_ERR_TOO_LARGE);
    EXPECT(shadow_store(&store, NULL, 1), NORKIT_ERR_NULL);
    EXPECT(shadow_load(&store, buffer, 7, &size), NORKIT_ERR_BUFFER_TOO_SMALL);
    CHECK(size == 8 && holds("volume=7"));
    OK(shadow_stats(&store, &stats));
    CHECK(stats.has_payload && stats.payload_size == 8 && stats.max_payload_size == 100);
    OK(shadow_clear(&store));
    EXPECT(shadow_load(&store, buffer, sizeof buffer, &size), NORKIT_ERR_NOT_FOUND);
    OK(shadow_store(&store, "last", 4));
}

static void it_works_on_flash(void)
{
    OK(shadow_format(&store, &config));
    store_load_and_clear();
    shadow_config_t other = config;
    other.slot_size = 50;
    EXPECT(shadow_mount(&store, &other), NORKIT_ERR_WRONG_GEOMETRY);
    other.slot_size = 65536 + 100;
    EXPECT(shadow_mount(&store, &other), NORKIT_ERR_CONFIG);
}

static void it_works_on_eeprom(void)
{
    const shadow_eeprom_config_t on_eeprom = {.eeprom = &board_eeprom, .size = KIB, .slot_size = 100};
    EXPECT(shadow_eeprom_mount(&store, &on_eeprom), NORKIT_ERR_NOT_FORMATTED);
    OK(shadow_eeprom_mount_or_format(&store, &on_eeprom));
    store_load_and_clear();
    OK(shadow_eeprom_mount(&store, &on_eeprom));
    CHECK(holds("last"));
    OK(shadow_eeprom_format(&store, &on_eeprom));
    CHECK(!holds("last"));
}

static void what_lies_between_the_blocks_is_left_alone(void)
{
    const shadow_config_t apart = {.flash = &board_flash, .size = 16 * KIB, .block_size = 4 * KIB};
    memset(chips.flash + 4 * KIB, 0x42, 8 * KIB);
    OK(shadow_mount_or_format(&store, &apart));
    OK(shadow_store(&store, "one", 3));
    OK(shadow_store(&store, "two", 3));
    EXPECT(shadow_maintain(&store), 1);
    CHECK(holds("two") && chips.flash[4 * KIB] == 0x42 && chips.flash[12 * KIB - 1] == 0x42);
}

static void damage_brings_back_the_version_before(void)
{
    shadow_health_t health;
    OK(shadow_format(&store, &config));
    OK(shadow_store(&store, "older", 5));
    OK(shadow_store(&store, "newer", 5));
    EXPECT(shadow_fell_back(&store), 0);
    *ON_FLASH("newer") ^= 3;
    CHECK(holds("older"));
    EXPECT(shadow_fell_back(&store), 1);
    OK(shadow_check(&store, &health));
    CHECK(!health.healthy && health.fell_back);
}

int main(void)
{
    RUN(it_works_on_flash);
    RUN(it_works_on_eeprom);
    RUN(what_lies_between_the_blocks_is_left_alone);
    RUN(damage_brings_back_the_version_before);
    return 0;
}
