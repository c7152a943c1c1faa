#include "test.h"

static norfat_t fs;
static norfat_file_t file;
static uint8_t memory[1 + NORFAT_MEMORY_SIZE(64 * KIB, BOARD_SECTOR_SIZE, 80)];
static char buffer[2000];
static size_t size;

/* Its memory starts at an odd address, which is allowed. */
static const norfat_config_t config = {
    .flash = &board_flash, .size = 64 * KIB, .memory = memory + 1, .memory_size = sizeof memory - 1};

static bool holds(const char *name, const char *text)
{
    return norfat_read(&fs, name, buffer, sizeof buffer, &size) == 0 && is_text(buffer, size, text);
}

static void short_memory_is_refused_with_the_size_to_use(void)
{
    norfat_config_t other = config;
    other.memory_size = NORFAT_MEMORY_SIZE(64 * KIB, BOARD_SECTOR_SIZE, 0) - 1;
    EXPECT(norfat_format(&fs, &other), NORKIT_ERR_MEMORY_TOO_SMALL);
    other.memory_size = norfat_last_error(&fs).detail;
    OK(norfat_format(&fs, &other));
    other.memory = NULL;
    EXPECT(norfat_mount(&fs, &other), NORKIT_ERR_NULL);
    other = config, other.block_size = 5000;
    EXPECT(norfat_format(&fs, &other), NORKIT_ERR_CONFIG);
    other = config, other.size = 128 * KIB;
    EXPECT(norfat_mount(&fs, &other), NORKIT_ERR_WRONG_GEOMETRY);
}

static void whole_files_are_written_renamed_and_removed(void)
{
    norfat_info_t info;
    norfat_stats_t stats;
    OK(norfat_format(&fs, &config));
    OK(norfat_set_time(&fs, 1ull << 40));
    OK(norfat_write(&fs, "a", "123456789", 9));
    OK(norfat_write(&fs, "empty", NULL, 0));
    OK(norfat_rename(&fs, "a", "b"));
    EXPECT(norfat_stat(&fs, "a", &info), NORKIT_ERR_NOT_FOUND);
    OK(norfat_stat(&fs, "b", &info));
    CHECK(info.size == 9 && info.crc32c == 0xE3069283 && info.time == 1ull << 40);
    EXPECT(norfat_read(&fs, "b", NULL, 0, &size), NORKIT_ERR_BUFFER_TOO_SMALL);
    CHECK(size == 9 && holds("b", "123456789") && holds("empty", ""));
    OK(norfat_stats(&fs, &stats));
    CHECK(stats.files == 2 && stats.file_bytes == 9 && stats.blocks == 16 && stats.free_bytes > 0);
    OK(norfat_remove(&fs, "b"));
    EXPECT(norfat_remove(&fs, "b"), NORKIT_ERR_NOT_FOUND);
    CHECK(ON_FLASH("12345678"));
    OK(norfat_wipe(&fs));
    CHECK(!ON_FLASH("12345678"));
}

static void bad_arguments_change_nothing(void)
{
    char name[NORFAT_NAME_MAX + 2] = {0};
    OK(norfat_format(&fs, &config));
    memset(name, 'n', NORFAT_NAME_MAX);
    OK(norfat_write(&fs, name, "kept", 4));
    EXPECT(norfat_write(&fs, name, NULL, 1), NORKIT_ERR_NULL);
    EXPECT(norfat_write(&fs, name, "x", (size_t)-1), NORKIT_ERR_INVALID);
    EXPECT(norfat_read(&fs, name, NULL, 4, &size), NORKIT_ERR_NULL);
    EXPECT(norfat_read(&fs, name, buffer, 4, NULL), NORKIT_ERR_NULL);
    EXPECT(norfat_rename(&fs, name, NULL), NORKIT_ERR_NULL);
    EXPECT(norfat_file_open(&fs, NULL, name, NORFAT_REPLACE), NORKIT_ERR_NULL);
    EXPECT(norfat_file_open(&fs, MISALIGNED(&file), name, NORFAT_READ), NORKIT_ERR_MISALIGNED);
    EXPECT(norfat_file_open(&fs, &file, name, 0), NORKIT_ERR_INVALID);
    EXPECT(norfat_file_close(&file), NORKIT_ERR_NOT_OPEN);
    CHECK(holds(name, "kept"));
    name[NORFAT_NAME_MAX] = 'n';
    EXPECT(norfat_write(&fs, name, "x", 1), NORKIT_ERR_NAME);
    EXPECT(norfat_write(&fs, "", "x", 1), NORKIT_ERR_NAME);
    EXPECT(norfat_write(&fs, "\xFF", "x", 1), NORKIT_ERR_NAME);
    EXPECT(norfat_write(&fs, NULL, "x", 1), NORKIT_ERR_NULL);
}

static void a_file_is_streamed_and_read_at_any_position(void)
{
    char name[] = "stream", data[1500];
    uint32_t number;
    for (size_t i = 0; i < sizeof data; i++) data[i] = (char)(i % 101);
    OK(norfat_format(&fs, &config));
    OK(norfat_file_open(&fs, &file, name, NORFAT_REPLACE));
    name[0] = 'X';
    OK(norfat_file_write(&file, data, sizeof data));
    OK(norfat_file_size(&file, &number));
    CHECK(number == sizeof data);
    EXPECT(norfat_file_read(&file, buffer, 1, &size), NORKIT_ERR_MODE);
    EXPECT(norfat_write(&fs, "stream", "x", 1), NORKIT_ERR_BUSY);
    OK(norfat_file_close(&file));
    EXPECT(norfat_file_close(&file), NORKIT_ERR_NOT_OPEN);

    OK(norfat_file_open(&fs, &file, "stream", NORFAT_READ));
    OK(norfat_remove(&fs, "stream"));
    EXPECT(norfat_file_write(&file, "x", 1), NORKIT_ERR_MODE);
    OK(norfat_file_read(&file, buffer, sizeof buffer, &size));
    CHECK(size == sizeof data && memcmp(buffer, data, size) == 0);
    OK(norfat_file_seek(&file, -100, NORFAT_SEEK_END));
    OK(norfat_file_seek(&file, -400, NORFAT_SEEK_CUR));
    EXPECT(norfat_file_seek(&file, -1, NORFAT_SEEK_SET), NORKIT_ERR_OUT_OF_BOUNDS);
    EXPECT(norfat_file_seek(&file, 0, 3), NORKIT_ERR_INVALID);
    OK(norfat_file_read(&file, buffer, 30, &size));
    OK(norfat_file_tell(&file, &number));
    CHECK(number == 1030 && size == 30 && memcmp(buffer, data + 1000, 30) == 0);
    OK(norfat_file_close(&file));
}

static void only_what_is_synced_survives_a_discard_or_a_failed_write(void)
{
    OK(norfat_format(&fs, &config));
    OK(norfat_file_open(&fs, &file, "log", NORFAT_APPEND));
    OK(norfat_file_write(&file, "one", 3));
    OK(norfat_file_sync(&file));
    OK(norfat_file_write(&file, "two", 3));
    OK(norfat_file_discard(&file));
    CHECK(holds("log", "one"));

    OK(norfat_file_open(&fs, &file, "log", NORFAT_REPLACE));
    OK(norfat_file_write(&file, "new", 3));
    chips.is_off = true;
    EXPECT(norfat_file_write(&file, buffer, sizeof buffer), NORKIT_ERR_DEVICE);
    CHECK(norfat_last_error(&fs).driver_code == CHIPS_NO_POWER);
    chips.is_off = false;
    EXPECT(norfat_file_write(&file, "more", 4), NORKIT_ERR_ABORTED);
    EXPECT(norfat_file_close(&file), NORKIT_ERR_ABORTED);
    CHECK(holds("log", "one"));

    int err;
    OK(norfat_file_open(&fs, &file, "log", NORFAT_REPLACE));
    while ((err = norfat_file_write(&file, buffer, 100)) == 0) {}
    EXPECT(err, NORKIT_ERR_FULL);
    EXPECT(norfat_file_close(&file), NORKIT_ERR_ABORTED);
    CHECK(holds("log", "one"));
    OK(norfat_unmount(&fs));
}

static void a_file_from_an_earlier_mount_or_a_copy_counts_as_closed(void)
{
    static norfat_file_t other;
    OK(norfat_format(&fs, &config));
    OK(norfat_file_open(&fs, &file, "a", NORFAT_REPLACE));
    EXPECT(norfat_file_open(&fs, &file, "b", NORFAT_REPLACE), NORKIT_ERR_BUSY);
    EXPECT(norfat_unmount(&fs), NORKIT_ERR_BUSY);
    other = file;
    EXPECT(norfat_file_close(&other), NORKIT_ERR_NOT_OPEN);
    EXPECT(norfat_list_close((norfat_list_t *)&file), NORKIT_ERR_NOT_OPEN);
    OK(norfat_file_write(&file, "old", 3));

    OK(norfat_mount(&fs, &config));
    OK(norfat_file_open(&fs, &other, "a", NORFAT_REPLACE));
    EXPECT(norfat_file_close(&file), NORKIT_ERR_NOT_OPEN);
    EXPECT(norfat_remove(&fs, "a"), NORKIT_ERR_BUSY);
    OK(norfat_file_write(&other, "new", 3));
    OK(norfat_file_close(&other));
    CHECK(holds("a", "new"));
}

static void the_open_files_are_limited(void)
{
    static norfat_file_t files[NORFAT_OPEN_MAX];
    OK(norfat_format(&fs, &config));
    OK(norfat_write(&fs, "a", "x", 1));
    for (int i = 0; i < NORFAT_OPEN_MAX; i++) OK(norfat_file_open(&fs, files + i, "a", NORFAT_READ));
    EXPECT(norfat_file_open(&fs, &file, "a", NORFAT_READ), NORKIT_ERR_TOO_MANY_OPEN);
    OK(norfat_file_close(files + 5));
    OK(norfat_file_open(&fs, &file, "a", NORFAT_READ));
}

static void a_commit_makes_all_of_its_changes_or_none(void)
{
    norfat_change_t changes[NORFAT_CHANGES_MAX + 1] = {
        {.kind = NORKIT_RENAME, .name = "cert", .new_name = "cert.old"},
        {.kind = NORKIT_WRITE, .name = "cert", .data = "new", .size = 3},
        {.kind = NORKIT_REMOVE, .name = "request"},
        {.name = "no kind"},
    };
    OK(norfat_format(&fs, &config));
    OK(norfat_write(&fs, "cert", "old", 3));
    EXPECT(norfat_commit(&fs, changes, 3), NORKIT_ERR_NOT_FOUND);
    OK(norfat_write(&fs, "request", "x", 1));
    EXPECT(norfat_commit(&fs, changes, 4), NORKIT_ERR_INVALID);
    EXPECT(norfat_commit(&fs, changes, NORFAT_CHANGES_MAX + 1), NORKIT_ERR_TOO_MANY_CHANGES);
    EXPECT(norfat_commit(&fs, NULL, 1), NORKIT_ERR_NULL);
    CHECK(holds("cert", "old"));
    OK(norfat_commit(&fs, changes, 3));
    CHECK(holds("cert", "new") && holds("cert.old", "old") && !holds("request", "x"));
}

static void files_can_be_removed_while_they_are_listed(void)
{
    norfat_list_t list;
    norfat_entry_t entry;
    OK(norfat_format(&fs, &config));
    OK(norfat_write(&fs, "tmp/a", "1", 1));
    OK(norfat_write(&fs, "keep", "22", 2));
    OK(norfat_write(&fs, "tmp/b", "333", 3));
    OK(norfat_list_open(&fs, &list, "tmp/"));
    uint32_t total = 0;
    for (int i = 0; i < 2; i++) {
        EXPECT(norfat_list_next(&list, &entry), 1);
        total += entry.info.size;
        OK(norfat_remove(&fs, entry.name));
    }
    EXPECT(norfat_list_next(&list, &entry), 0);
    OK(norfat_list_close(&list));
    EXPECT(norfat_list_next(&list, &entry), NORKIT_ERR_NOT_OPEN);
    CHECK(total == 4 && holds("keep", "22"));
}

static void damage_is_reported(void)
{
    norfat_health_t health;
    OK(norfat_format(&fs, &config));
    OK(norfat_write(&fs, "a", "some content", 12));
    OK(norfat_check(&fs, &health));
    CHECK(health.healthy && health.files == 1);
    uint8_t *content = ON_FLASH("some content");
    *content ^= 3;
    EXPECT(norfat_read(&fs, "a", buffer, sizeof buffer, &size), NORKIT_ERR_DAMAGED);
    CHECK(norfat_last_error(&fs).detail == (size_t)(content - chips.flash));
    OK(norfat_check(&fs, &health));
    CHECK(!health.healthy && health.damaged_files == 1);
}

int main(void)
{
    RUN(short_memory_is_refused_with_the_size_to_use);
    RUN(whole_files_are_written_renamed_and_removed);
    RUN(bad_arguments_change_nothing);
    RUN(a_file_is_streamed_and_read_at_any_position);
    RUN(only_what_is_synced_survives_a_discard_or_a_failed_write);
    RUN(a_file_from_an_earlier_mount_or_a_copy_counts_as_closed);
    RUN(the_open_files_are_limited);
    RUN(a_commit_makes_all_of_its_changes_or_none);
    RUN(files_can_be_removed_while_they_are_listed);
    RUN(damage_is_reported);
    return 0;
}
