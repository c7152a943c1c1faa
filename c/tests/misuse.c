/* Each function refuses a handle that it cannot use, and each mount a bad configuration. */
#include "test.h"

static uint8_t buffer[4096], memory[16 * KIB];
static size_t size;
static uint32_t number;

static int visit(void *context, const norkv_entry_t *entry)
{
    (void)context, (void)entry;
    return 0;
}

static void norfat_calls_give(void *fs, int code)
{
    norfat_file_t file;
    norfat_list_t list;
    EXPECT(norfat_unmount(fs), code);
    EXPECT(norfat_write(fs, "a", "b", 1), code);
    EXPECT(norfat_read(fs, "a", buffer, 1, &size), code);
    EXPECT(norfat_stat(fs, "a", &(norfat_info_t){0}), code);
    EXPECT(norfat_remove(fs, "a"), code);
    EXPECT(norfat_rename(fs, "a", "b"), code);
    EXPECT(norfat_commit(fs, NULL, 0), code);
    EXPECT(norfat_set_time(fs, 1), code);
    EXPECT(norfat_maintain(fs), code);
    EXPECT(norfat_wipe(fs), code);
    EXPECT(norfat_stats(fs, &(norfat_stats_t){0}), code);
    EXPECT(norfat_check(fs, &(norfat_health_t){0}), code);
    EXPECT(norfat_file_open(fs, &file, "a", NORFAT_READ), code);
    EXPECT(norfat_list_open(fs, &list, ""), code);
}

static void norkv_calls_give(void *kv, int code)
{
    EXPECT(norkv_unmount(kv), code);
    EXPECT(norkv_set(kv, "a", "b", 1), code);
    EXPECT(norkv_get(kv, "a", buffer, 1, &size), code);
    EXPECT(norkv_remove(kv, "a"), code);
    EXPECT(norkv_set_by_number(kv, 1, "b", 1), code);
    EXPECT(norkv_get_by_number(kv, 1, buffer, 1, &size), code);
    EXPECT(norkv_remove_by_number(kv, 1), code);
    EXPECT(norkv_commit(kv, NULL, 0, NULL, 0), code);
    EXPECT(norkv_list(kv, visit, NULL, NULL, 0), code);
    EXPECT(norkv_clear(kv), code);
    EXPECT(norkv_wipe(kv), code);
    EXPECT(norkv_maintain(kv), code);
    EXPECT(norkv_reserve(kv, 1), code);
    EXPECT(norkv_fell_back(kv), code);
    EXPECT(norkv_stats(kv, &(norkv_stats_t){0}), code);
    EXPECT(norkv_check(kv, &(norkv_health_t){0}), code);
}

static void ringlog_calls_give(void *log, int code)
{
    ringlog_cursor_t cursor;
    EXPECT(ringlog_unmount(log), code);
    EXPECT(ringlog_append(log, "a", 1, NULL), code);
    EXPECT(ringlog_append_batch(log, NULL, 0, NULL), code);
    EXPECT(ringlog_mark_uploaded(log, 0), code);
    EXPECT(ringlog_clear(log), code);
    EXPECT(ringlog_context_set(log, "a", "b", 1), code);
    EXPECT(ringlog_context_get(log, "a", buffer, 1, &size), code);
    EXPECT(ringlog_context_remove(log, "a"), code);
    EXPECT(ringlog_maintain(log), code);
    EXPECT(ringlog_stats(log, &(ringlog_stats_t){0}), code);
    EXPECT(ringlog_check(log, buffer, sizeof buffer, &(ringlog_health_t){0}), code);
    EXPECT(ringlog_cursor_open(log, &cursor, buffer, sizeof buffer), code);
}

static void shadow_calls_give(void *shadow, int code)
{
    EXPECT(shadow_unmount(shadow), code);
    EXPECT(shadow_store(shadow, "a", 1), code);
    EXPECT(shadow_load(shadow, buffer, 1, &size), code);
    EXPECT(shadow_clear(shadow), code);
    EXPECT(shadow_maintain(shadow), code);
    EXPECT(shadow_fell_back(shadow), code);
    EXPECT(shadow_stats(shadow, &(shadow_stats_t){0}), code);
    EXPECT(shadow_check(shadow, &(shadow_health_t){0}), code);
}

static void txeeprom_calls_give(void *ee, int code)
{
    EXPECT(txeeprom_unmount(ee), code);
    EXPECT(txeeprom_read(ee, 0, buffer, 1), code);
    EXPECT(txeeprom_write(ee, 0, "a", 1), code);
    EXPECT(txeeprom_begin(ee), code);
    EXPECT(txeeprom_stage(ee, 0, "a", 1), code);
    EXPECT(txeeprom_commit(ee), code);
    EXPECT(txeeprom_rollback(ee), code);
    EXPECT(txeeprom_cleanup(ee), code);
    EXPECT(txeeprom_scrub(ee), code);
    EXPECT(txeeprom_maintain(ee), code);
    EXPECT(txeeprom_stats(ee, &(txeeprom_stats_t){0}), code);
    EXPECT(txeeprom_check(ee, &(txeeprom_health_t){0}), code);
}

static void child_calls_give(void *child, int code)
{
    EXPECT(norfat_file_read(child, buffer, 1, &size), code);
    EXPECT(norfat_file_write(child, "a", 1), code);
    EXPECT(norfat_file_seek(child, 0, NORFAT_SEEK_SET), code);
    EXPECT(norfat_file_tell(child, &number), code);
    EXPECT(norfat_file_size(child, &number), code);
    EXPECT(norfat_file_sync(child), code);
    EXPECT(norfat_file_close(child), code);
    EXPECT(norfat_file_discard(child), code);
    EXPECT(norfat_list_next(child, &(norfat_entry_t){0}), code);
    EXPECT(norfat_list_close(child), code);
    EXPECT(ringlog_cursor_seek(child, 0), code);
    EXPECT(ringlog_cursor_next(child, buffer, 1, &(ringlog_item_t){0}), code);
    EXPECT(ringlog_cursor_close(child), code);
}

static union {
    norfat_t norfat;
    norkv_t norkv;
    ringlog_t ringlog;
    shadow_t shadow;
    txeeprom_t txeeprom;
    norfat_file_t file;
    norfat_list_t list;
    ringlog_cursor_t cursor;
} any, copy;

static void all_calls_give(void *handle, int for_stores, int for_children)
{
    norfat_calls_give(handle, for_stores);
    norkv_calls_give(handle, for_stores);
    ringlog_calls_give(handle, for_stores);
    shadow_calls_give(handle, for_stores);
    txeeprom_calls_give(handle, for_stores);
    child_calls_give(handle, for_children);
}

static void handles_that_were_never_mounted_are_refused(void)
{
    all_calls_give(NULL, NORKIT_ERR_NULL, NORKIT_ERR_NULL);
    all_calls_give(MISALIGNED(&any), NORKIT_ERR_MISALIGNED, NORKIT_ERR_MISALIGNED);
    for (int fill = 0; fill < 256; fill++) {
        memset(&any, fill, sizeof any);
        all_calls_give(&any, NORKIT_ERR_NOT_MOUNTED, NORKIT_ERR_NOT_OPEN);
    }
}

/* The device that each test below mounts. A test spoils one of its fields. */
static norkit_flash_t flash;
static norkit_eeprom_t eeprom;

/* Its read callback makes this call, as an interrupt handler might. */
static void (*reenter)(void *handle, int code);

static int read_and_reenter(void *context, uint32_t address, void *to, size_t count)
{
    if (reenter) reenter(&any, NORKIT_ERR_BUSY);
    reenter = NULL;
    return board_flash.read(context, address, to, count);
}

/* The tests that are the same for each store. `device` is `flash` or `eeprom`. */
#define TEST_STORE(store, device, ...)                                                      \
    static void store##_refuses_misuse(void)                                                \
    {                                                                                       \
        const store##_config_t good = {.device = &device, __VA_ARGS__};                     \
        store##_config_t bad;                                                               \
        store##_t *handle = &any.store;                                                     \
        device = board_##device;                                                            \
        EXPECT(store##_mount(NULL, &good), NORKIT_ERR_NULL);                                \
        EXPECT(store##_format(MISALIGNED(handle), &good), NORKIT_ERR_MISALIGNED);           \
        EXPECT(store##_mount_or_format(handle, NULL), NORKIT_ERR_NULL);                     \
        EXPECT(store##_format(handle, MISALIGNED(&good)), NORKIT_ERR_MISALIGNED);           \
        bad = good, bad.device = NULL;                                                      \
        EXPECT(store##_format(handle, &bad), NORKIT_ERR_NULL);                              \
        bad = good, bad.size = 0;                                                           \
        EXPECT(store##_format(handle, &bad), NORKIT_ERR_RANGE);                             \
        bad = good, bad.offset = 1;                                                         \
        EXPECT(store##_format(handle, &bad), NORKIT_ERR_RANGE);                             \
        bad = good, bad.offset = 0xFFFFF000;                                                \
        EXPECT(store##_format(handle, &bad), NORKIT_ERR_RANGE);                             \
        device.read = NULL;                                                                 \
        EXPECT(store##_format(handle, &good), NORKIT_ERR_NULL);                             \
        device = board_##device;                                                            \
        EXPECT(store##_mount(handle, &good), NORKIT_ERR_NOT_FORMATTED);                     \
        store##_calls_give(handle, NORKIT_ERR_NOT_MOUNTED);                                 \
        CHECK(store##_last_error(handle).code == NORKIT_ERR_NOT_FORMATTED);                 \
        CHECK(store##_last_error(NULL).code == NORKIT_ERR_NULL);                            \
                                                                                            \
        chips.is_off = true;                                                                \
        EXPECT(store##_mount_or_format(handle, &good), NORKIT_ERR_DEVICE);                  \
        CHECK(store##_last_error(handle).driver_code == CHIPS_NO_POWER);                    \
        chips.is_off = false;                                                               \
        memset(chips.device, 0x42, sizeof chips.device);                                    \
        EXPECT(store##_mount_or_format(handle, &good), NORKIT_ERR_FOREIGN_DATA);            \
                                                                                            \
        OK(store##_format(handle, &good));                                                  \
        CHECK(store##_last_error(handle).code == NORKIT_OK);                                \
        copy = any;                                                                         \
        all_calls_give(&copy, NORKIT_ERR_NOT_MOUNTED, NORKIT_ERR_NOT_OPEN);                 \
        child_calls_give(handle, NORKIT_ERR_NOT_OPEN);                                      \
        EXPECT(store##_stats(handle, NULL), NORKIT_ERR_NULL);                               \
        EXPECT(store##_stats(handle, MISALIGNED(&copy)), NORKIT_ERR_MISALIGNED);            \
        OK(store##_unmount(handle));                                                        \
        all_calls_give(handle, NORKIT_ERR_NOT_MOUNTED, NORKIT_ERR_NOT_OPEN);                \
        OK(store##_mount(handle, &good));                                                   \
    }

TEST_STORE(norfat, flash, .size = 64 * KIB, .memory = memory, .memory_size = sizeof memory)
TEST_STORE(norkv, flash, .size = 8 * KIB)
TEST_STORE(ringlog, flash, .size = 96 * KIB, .memory = memory, .memory_size = sizeof memory)
TEST_STORE(shadow, flash, .size = 8 * KIB)
TEST_STORE(txeeprom, eeprom, .size = 4 * KIB, .memory = memory, .memory_size = sizeof memory)

/* Formats each store that runs on flash, and expects `code` from all. */
static void formats_on_flash_give(uint32_t write_policy, int code)
{
#define FIELDS .flash = &flash, .size = 96 * KIB, .write_policy = write_policy
#define MEMORY .memory = memory, .memory_size = sizeof memory
    EXPECT(norfat_format(&any.norfat, &(norfat_config_t){FIELDS, MEMORY}), code);
    EXPECT(norkv_format(&any.norkv, &(norkv_config_t){FIELDS}), code);
    EXPECT(ringlog_format(&any.ringlog, &(ringlog_config_t){FIELDS, MEMORY}), code);
    EXPECT(shadow_format(&any.shadow, &(shadow_config_t){FIELDS}), code);
}

static void a_bad_description_of_a_device_is_refused(void)
{
    uint32_t *sizes[] = {&flash.read_size, &flash.word_size, &flash.sector_size};
    for (size_t i = 0; i < 3; i++) {
        for (uint32_t bad = 0; bad <= 3; bad += 3) {
            flash = board_flash, *sizes[i] = bad;
            formats_on_flash_give(NORKIT_TRUST_BLANK, NORKIT_ERR_GEOMETRY);
        }
    }
    flash = board_flash, flash.program = NULL;
    formats_on_flash_give(NORKIT_TRUST_BLANK, NORKIT_ERR_NULL);
    flash = board_flash, flash.erase = NULL;
    formats_on_flash_give(NORKIT_TRUST_BLANK, NORKIT_ERR_NULL);
    flash = board_flash;
    formats_on_flash_give(2, NORKIT_ERR_INVALID);
    formats_on_flash_give(NORKIT_ERASE_FIRST, NORKIT_OK);

    const shadow_eeprom_config_t config = {.eeprom = &eeprom, .size = 512};
    eeprom = board_eeprom, eeprom.page_size = 0;
    EXPECT(shadow_eeprom_format(&any.shadow, &config), NORKIT_ERR_GEOMETRY);
    eeprom = board_eeprom, eeprom.write = NULL;
    EXPECT(shadow_eeprom_format(&any.shadow, &config), NORKIT_ERR_NULL);
}

static void a_call_from_a_callback_is_refused(void)
{
    flash = board_flash, flash.read = read_and_reenter;
    reenter = norkv_calls_give;
    OK(norkv_format(&any.norkv, &(norkv_config_t){.flash = &flash, .size = 8 * KIB}));
    CHECK(reenter == NULL);
    reenter = norkv_calls_give;
    OK(norkv_set(&any.norkv, "a", "b", 1));
    CHECK(reenter == NULL);
    shadow_calls_give(&any, NORKIT_ERR_NOT_MOUNTED);
}

static void each_code_has_a_string_of_its_own(void)
{
    const char *unknown = norkit_strerror(1);
    CHECK(unknown != NULL && strcmp(unknown, norkit_strerror(INT32_MIN)) == 0);
    for (int code = NORKIT_OK; code >= NORKIT_ERR_OTHER; code--)
        for (int other = 1; other > code; other--)
            CHECK(strcmp(norkit_strerror(code), norkit_strerror(other)) != 0);
}

int main(void)
{
    RUN(handles_that_were_never_mounted_are_refused);
    RUN(norfat_refuses_misuse);
    RUN(norkv_refuses_misuse);
    RUN(ringlog_refuses_misuse);
    RUN(shadow_refuses_misuse);
    RUN(txeeprom_refuses_misuse);
    RUN(a_bad_description_of_a_device_is_refused);
    RUN(a_call_from_a_callback_is_refused);
    RUN(each_code_has_a_string_of_its_own);
    return 0;
}
