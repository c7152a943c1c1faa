/*
 * norkit: data that survives power cuts, on NOR flash and EEPROM. The guide is docs/c.md.
 * SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * cbindgen makes this file from c/src. Do not edit it: run `cargo xtask c --write-header`.
 * Use it with the library that was built from the same release.
 *
 * These rules hold for every function.
 *
 * Results   A function returns 0 or a negative `norkit_error_code`. One that answers a question
 *           returns 1 for yes and 0 for no, or the error. Outputs are valid only after a success,
 *           unless the function says otherwise.
 * Handles   You own each handle's memory, and it needs no initializing. A handle must stay at one
 *           address while it is mounted or open. A copy of it counts as unmounted or closed.
 * Structs   Start from zeros in each struct that you fill in, as a designated initializer does.
 *           A later release may add fields, and zero will keep their effect as it is now.
 * Pointers  A null or misaligned pointer gives an error. A buffer may be null if its size is 0.
 *           Any other pointer must be valid for its whole size, and each string must end in a
 *           NUL. Memory that a call writes must not overlap another argument. The library keeps
 *           no pointer after a call, except to handles, working memory and a device's context.
 * Threads   Calls on one store, with its files, listings and cursors, must not overlap, so guard
 *           it with a mutex. Different stores share nothing but your callbacks.
 * Callbacks A callback must return: it must not throw, call longjmp or mount the store that has
 *           called it. Any other call on that store gives NORKIT_ERR_BUSY.
 */

#ifndef NORKIT_H
#define NORKIT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/**
 * The bytes of working memory for a norfat volume of `size` bytes that holds up to `files` files,
 * four of them open at once. For each further open file, count two more files. If the volume
 * has the default block size, pass the sector size as `block_size`.
 */
#define NORFAT_MEMORY_SIZE(size, block_size, files) \
    (2 * ((size_t)((size) / (block_size))) + 8 * (size_t)(files) + 64)

/**
 * The bytes that one change takes in the buffer of `norkv_commit`. A key that is a number has a
 * `key_size` of 4, and a removal has a `value_size` of 0.
 */
#define NORKV_CHANGE_SIZE(key_size, value_size) (5 + (size_t)(key_size) + (size_t)(value_size))

/**
 * The bytes of working memory for a ring log. Pass the real sizes, such as
 * RINGLOG_DEFAULT_WINDOW_SIZE and RINGLOG_DEFAULT_CONTEXT_SIZE, and not 0.
 */
#define RINGLOG_MEMORY_SIZE(window_size, context_size)         \
    ((size_t)(context_size) + 19 * (size_t)(window_size) / 8 + \
     ((window_size) <= 2048 ? 2294 : (window_size) <= 8192 ? 2678 : 7670))

/** The bytes of working memory for a txeeprom store. */
#define TXEEPROM_MEMORY_SIZE(page_size) (2 * (size_t)(page_size))

/**
 * What a flash's `read` callback returns if the bytes include a word with an uncorrectable ECC
 * error. A power cut can leave such a word. The store then reads word by word, and takes each one
 * that fails for an interrupted write.
 */
#define NORKIT_ECC_FAULT -20172

/** The most bytes in a file's name, without its NUL. */
#define NORFAT_NAME_MAX 128

/** The most changes in one `norfat_commit`. */
#define NORFAT_CHANGES_MAX 8

/** The most files and listings that can be open on one volume. */
#define NORFAT_OPEN_MAX 32

/** The most bytes in a key's name, without its NUL. */
#define NORKV_NAME_MAX 32

/** The `page_size` that 0 stands for. */
#define RINGLOG_DEFAULT_PAGE_SIZE 32768

/** The `window_size` that 0 stands for. */
#define RINGLOG_DEFAULT_WINDOW_SIZE 4096

/** The `context_size` that 0 stands for. */
#define RINGLOG_DEFAULT_CONTEXT_SIZE 256

/** The most records in one `ringlog_append_batch`. */
#define RINGLOG_BATCH_MAX 32

/** The most cursors that can be open on one log. */
#define RINGLOG_OPEN_MAX 8

/** The most bytes in a key of the context, without its NUL. */
#define RINGLOG_KEY_MAX 255

/** What a function returns. A later release may add codes, and never changes these. */
typedef enum norkit_error_code {
    /** Success. */
    NORKIT_OK = 0,
    /**
     * A callback failed, and `driver_code` has what it returned. A change that was under way is
     * wholly there or wholly absent.
     */
    NORKIT_ERR_DEVICE = -1,
    /** A pointer or a callback is null. */
    NORKIT_ERR_NULL = -2,
    /** A handle, a struct or an array is not aligned for its type. */
    NORKIT_ERR_MISALIGNED = -3,
    /** An argument or a field has a value that it may not have. */
    NORKIT_ERR_INVALID = -4,
    /** The store is not mounted. */
    NORKIT_ERR_NOT_MOUNTED = -5,
    /** The file, listing, cursor or transaction is not open. */
    NORKIT_ERR_NOT_OPEN = -6,
    /** Something that is open, or a call that has not returned yet, is in the way. */
    NORKIT_ERR_BUSY = -7,
    /** The working memory or a window is too small. `detail` is the least size that may serve. */
    NORKIT_ERR_MEMORY_TOO_SMALL = -8,
    /** The buffer is too small. `detail` is the size that is needed. */
    NORKIT_ERR_BUFFER_TOO_SMALL = -9,
    /** The store cannot use a device with these word, sector or page sizes. */
    NORKIT_ERR_GEOMETRY = -10,
    /** `offset` and `size` are not whole sectors or EEPROM pages within the device. */
    NORKIT_ERR_RANGE = -11,
    /** The range is too small or too large for the store, or the configuration does not fit it. */
    NORKIT_ERR_CONFIG = -12,
    /** The range holds no store of this kind. It may hold other data. */
    NORKIT_ERR_NOT_FORMATTED = -13,
    /** The range holds no store of this kind, and is not blank. Nothing was written. */
    NORKIT_ERR_FOREIGN_DATA = -14,
    /** The store was formatted for another range, device or slot size. */
    NORKIT_ERR_WRONG_GEOMETRY = -15,
    /** A later release made the store. */
    NORKIT_ERR_UNSUPPORTED_VERSION = -16,
    /** The store's own structure, or a value of norkv or shadow, is damaged beyond repair. */
    NORKIT_ERR_CORRUPT = -17,
    /**
     * A piece of a file, or an EEPROM page, fails its checksum. `detail` is the piece's offset in
     * the volume, or the page's number.
     */
    NORKIT_ERR_DAMAGED = -18,
    /** There is no such file, key or payload. */
    NORKIT_ERR_NOT_FOUND = -19,
    /** A name or a key is empty, too long, or not UTF-8. */
    NORKIT_ERR_NAME = -20,
    /** There is no room. */
    NORKIT_ERR_FULL = -21,
    /** The data is more than the store takes at once. `detail` is the limit in bytes. */
    NORKIT_ERR_TOO_LARGE = -22,
    /** The working memory has no room for another file. */
    NORKIT_ERR_TOO_MANY_FILES = -23,
    /** Too many files, listings or cursors are open. */
    NORKIT_ERR_TOO_MANY_OPEN = -24,
    /** There are more changes or records than one call takes. */
    NORKIT_ERR_TOO_MANY_CHANGES = -25,
    /** An offset or a record's number lies outside what is there. */
    NORKIT_ERR_OUT_OF_BOUNDS = -26,
    /** The file is not open in a mode that allows this call. */
    NORKIT_ERR_MODE = -27,
    /** A part of what was written to this file or transaction is lost, so the rest is refused. */
    NORKIT_ERR_ABORTED = -28,
    /** The flash does not read as 0xFF after an erase. */
    NORKIT_ERR_ERASE_FAILED = -29,
    /** The device does not keep what is written to it. A low supply gives this too. */
    NORKIT_ERR_WORN_OUT = -30,
    /** The store has failed for a reason that has no code of its own. */
    NORKIT_ERR_OTHER = -31,
} norkit_error_code;

/**
 * Whether a store may write to flash that it finds blank. The choice is not stored.
 *
 * A power cut in the first microseconds of a program can leave a "faint tear": cells that read
 * blank on one boot and programmed on the next.
 */
typedef enum norkit_write_policy {
    /** Go on writing where the last boot stopped. A write on top of a faint tear can be lost. */
    NORKIT_TRUST_BLANK = 0,
    /**
     * Write only to flash that was erased since the mount. This survives faint tears, and costs at
     * least one erase in each boot that writes.
     */
    NORKIT_ERASE_FIRST = 1,
} norkit_write_policy;

/** What one change in `norfat_commit` or `norkv_commit` does. */
typedef enum norkit_change_kind {
    /** Creates or replaces a file or a value. */
    NORKIT_WRITE = 1,
    /** Removes a file or a key. */
    NORKIT_REMOVE = 2,
    /** Renames a file. It is for norfat only. */
    NORKIT_RENAME = 3,
} norkit_change_kind;

/** How a file is opened. These are choices, and not flags to combine. */
typedef enum norfat_open_mode {
    /** To read the file as it is now, even if it is then replaced or removed. */
    NORFAT_READ = 1,
    /** To write a new content from the start. An old content stays until the first sync or close. */
    NORFAT_REPLACE = 2,
    /** To write at the end of the file. If there is none, the first sync or close creates it. */
    NORFAT_APPEND = 3,
} norfat_open_mode;

/** Where the offset of `norfat_file_seek` counts from. */
typedef enum norfat_whence {
    /** The start of the file. */
    NORFAT_SEEK_SET = 0,
    /** The present position. */
    NORFAT_SEEK_CUR = 1,
    /** The end of the file. */
    NORFAT_SEEK_END = 2,
} norfat_whence;

/** What an append does when the ring is full. */
typedef enum ringlog_when_full {
    /** It drops the oldest page of records. */
    RINGLOG_OVERWRITE = 0,
    /** It drops that page only if it is uploaded or cleared, and otherwise gives NORKIT_ERR_FULL. */
    RINGLOG_REFUSE = 1,
} ringlog_when_full;

/** What a cursor has found. */
typedef enum ringlog_item_kind {
    /** A record, verified against its checksum. */
    RINGLOG_RECORD = 1,
    /** A run of records that the ring has overwritten, or that a clear has dropped. */
    RINGLOG_DROPPED = 2,
    /** A run of records that is lost to damage. Some of its numbers may never have been used. */
    RINGLOG_DAMAGED = 3,
} ringlog_item_kind;

/** What a read does with a page that looks as if one of its bits has flipped. It is not stored. */
typedef enum txeeprom_correction {
    /** It corrects the bit. */
    TXEEPROM_CORRECT_ONE_BIT = 0,
    /**
     * It gives NORKIT_ERR_DAMAGED. This is for format version 1, whose short checksum can take a
     * page of noise for one flipped bit, and so give wrong bytes.
     */
    TXEEPROM_CORRECT_NOTHING = 1,
} txeeprom_correction;

/** The state of a store. */
typedef enum txeeprom_condition {
    /** Nothing is wrong. */
    TXEEPROM_HEALTHY = 0,
    /** A page is damaged, but correction gives its bytes. `txeeprom_scrub` rewrites it. */
    TXEEPROM_CORRECTABLE = 1,
    /** A copy of the header, or a commit record, is damaged. `txeeprom_cleanup` rewrites it. */
    TXEEPROM_DAMAGED_STRUCTURE = 2,
    /** The open transaction has writes that await a commit or a rollback. */
    TXEEPROM_PENDING_WRITE = 3,
    /** A transaction ended before its commit. `txeeprom_cleanup` rolls it back. */
    TXEEPROM_INTERRUPTED_WRITE = 4,
    /** A committed transaction has not all reached its pages. `txeeprom_cleanup` finishes it. */
    TXEEPROM_INTERRUPTED_COMMIT = 5,
    /** A page cannot be verified, because its checksum is lost. Writing all of it repairs it. */
    TXEEPROM_PROTECTION_FAILURE = 6,
    /** A page is damaged beyond correction. Writing all of it repairs it. */
    TXEEPROM_INVALID_READ = 7,
    /** Something is wrong that has no name of its own here. */
    TXEEPROM_OTHER_CONDITION = 8,
} txeeprom_condition;

/** A norfat volume: a flat file system with wear levelling. Its fields are private. */
typedef struct norfat_t {
    uint64_t private_alignment;
    size_t private_words[254];
} norfat_t;

/**
 * A NOR flash that erases to 0xFF. Sizes are in bytes, and addresses count from its start.
 *
 * Each callback returns 0 when its work has finished. Anything else, positive or negative, is a
 * failure, and comes back to you as `driver_code`. The store reads back what it writes.
 */
typedef struct norkit_flash_t {
    /** Passed to each callback. It may be null. */
    void *context;
    /**
     * Fills `buffer`, which is aligned to 4 bytes. `address` and `size` are multiples of
     * `read_size`.
     */
    int (*read)(void *context, uint32_t address, void *buffer, size_t size);
    /**
     * Programs whole words, each of them once between erases. The bytes never cross a multiple of
     * 256. `data` is aligned to 4 bytes if a word has 4 or more.
     */
    int (*program)(void *context, uint32_t address, const void *data, size_t size);
    /** Erases the one sector that starts at `address`. */
    int (*erase)(void *context, uint32_t address);
    /** The fewest bytes that can be read: 1, 2, 4, 8, 16 or 32. */
    uint32_t read_size;
    /** The fewest bytes that can be programmed: 1, 2, 4, 8, 16 or 32. */
    uint32_t word_size;
    /** The fewest bytes that can be erased. */
    uint32_t sector_size;
    /** The whole device. */
    uint32_t capacity;
} norkit_flash_t;

/** Where a volume is, and how it is mounted. This struct and `*flash` are copied at the mount. */
typedef struct norfat_config_t {
    /** The device. */
    const struct norkit_flash_t *flash;
    /** Where the volume starts: a multiple of the sector size. */
    uint32_t offset;
    /** Its size in bytes: from 8 to 16,384 blocks. */
    uint32_t size;
    /** Working memory, with any alignment. It belongs to the volume until that is unmounted. */
    void *memory;
    /** Its size. See NORFAT_MEMORY_SIZE. */
    size_t memory_size;
    /** A `norkit_write_policy`. */
    uint32_t write_policy;
    /**
     * For a new volume, the unit of allocation: a power of two from 512 to 262,144. The default,
     * 0, is one sector, or several if the sectors are small for the volume.
     */
    uint32_t block_size;
} norfat_config_t;

/** Why a call failed. Each store's `last_error` function gives one. */
typedef struct norkit_error_t {
    /** What the call returned: a `norkit_error_code`. */
    int code;
    /** For NORKIT_ERR_DEVICE, what your callback returned. Otherwise 0. */
    int driver_code;
    /** The number that goes with some of the codes. Otherwise 0. */
    size_t detail;
} norkit_error_t;

/** What the volume knows of a file. */
typedef struct norfat_info_t {
    /** The length in bytes. */
    uint32_t size;
    /** The CRC-32C of the content. */
    uint32_t crc32c;
    /** What `norfat_set_time` had last been given when the content was written. */
    uint64_t time;
} norfat_info_t;

/** One change in `norfat_commit`. */
typedef struct norfat_change_t {
    /** A `norkit_change_kind`. */
    uint32_t kind;
    /** The file that is written, removed or renamed. */
    const char *name;
    /** For NORKIT_WRITE, the content. */
    const void *data;
    /** Its size. */
    size_t size;
    /** For NORKIT_RENAME, the new name. */
    const char *new_name;
} norfat_change_t;

/** How full and how worn a volume is. */
typedef struct norfat_stats_t {
    /** The number of files. */
    uint32_t files;
    /** Their total size. */
    uint32_t file_bytes;
    /** A size that `norfat_write` is sure to accept. 0 may mean that not even an empty file fits. */
    uint32_t free_bytes;
    /** The unit of allocation, in bytes. */
    uint32_t block_size;
    /** The blocks in the volume. */
    uint32_t blocks;
    /** The blocks that hold nothing. */
    uint32_t blocks_free;
    /** The blocks that are worn out. */
    uint32_t blocks_retired;
    /** An upper estimate of the erases of the most worn data block. */
    uint32_t data_wear;
    /** The mean erases of the blocks in which the table of files starts. */
    uint32_t table_wear;
} norfat_stats_t;

/** What `norfat_check` found. */
typedef struct norfat_health_t {
    /** Whether nothing is damaged. */
    bool healthy;
    /** Whether one of the table's two copies is damaged. The next write repairs that. */
    bool table_degraded;
    /** The files that read back. */
    uint32_t files;
    /** The files that do not. */
    uint32_t damaged_files;
} norfat_health_t;

/** An open file. Its fields are private. */
typedef struct norfat_file_t {
    uint64_t private_alignment;
    size_t private_words[190];
} norfat_file_t;

/** A listing of files. Its fields are private. */
typedef struct norfat_list_t {
    uint64_t private_alignment;
    size_t private_words[46];
} norfat_list_t;

/** One file in a listing. */
typedef struct norfat_entry_t {
    /** Its size, checksum and time. */
    struct norfat_info_t info;
    /** Its whole name, with a NUL. */
    char name[129];
} norfat_entry_t;

/** A norkv store: small values by key. Its fields are private. */
typedef struct norkv_t {
    uint64_t private_alignment;
    size_t private_words[78];
} norkv_t;

/** Room for one key in the index. Its fields are private, and need no initializing. */
typedef struct norkv_index_entry_t {
    uint32_t private_words[2];
} norkv_index_entry_t;

/** Where a store is, and how it is mounted. This struct and `*flash` are copied at the mount. */
typedef struct norkv_config_t {
    /** The device. Its sectors must have from 512 to 262,144 bytes. */
    const struct norkit_flash_t *flash;
    /** Where the store starts: a multiple of the sector size. */
    uint32_t offset;
    /** Its size in bytes: two or more sectors. */
    uint32_t size;
    /** An optional array that makes reads fast. It belongs to the store until that is unmounted. */
    struct norkv_index_entry_t *index;
    /** How many entries it has. A key that does not fit is found by reading the flash. */
    size_t index_count;
    /** A `norkit_write_policy`. */
    uint32_t write_policy;
} norkv_config_t;

/** One change in `norkv_commit`. */
typedef struct norkv_change_t {
    /** NORKIT_WRITE or NORKIT_REMOVE. */
    uint32_t kind;
    /** The key's name, or null if the key is a number. */
    const char *name;
    /** The key's number, if `name` is null. */
    uint32_t number;
    /** For NORKIT_WRITE, the value. */
    const void *data;
    /** Its size. */
    size_t size;
} norkv_change_t;

/** One key in `norkv_list`. It is valid until the visitor returns. */
typedef struct norkv_entry_t {
    /** The key's name, or null if the key is a number. */
    const char *name;
    /** The key's number, if `name` is null. */
    uint32_t number;
    /** The value, or null if it is longer than the buffer. */
    const void *data;
    /** The value's size. */
    size_t size;
} norkv_entry_t;

/** Called for each key. It returns 0 to go on, and anything else to stop. */
typedef int (*norkv_visitor_t)(void *context, const struct norkv_entry_t *entry);

/** How full a store is. */
typedef struct norkv_stats_t {
    /** The keys that have a value. */
    uint32_t keys;
    /** The bytes of flash that they take. */
    uint32_t used_bytes;
    /** The most that `used_bytes` can be. Stay below half of it, or most writes will erase. */
    uint32_t capacity;
    /** A size of value that `norkv_set` is sure to accept. 0 may mean that none fits. */
    uint32_t free_bytes;
    /** The longest value. */
    uint32_t max_value_size;
} norkv_stats_t;

/** What `norkv_check` found. */
typedef struct norkv_health_t {
    /** Whether nothing has been lost. */
    bool healthy;
    /** As `norkv_fell_back`. */
    bool fell_back;
    /** Whether the flash has damage that cannot be corrected. */
    bool damaged;
    /** If so, where that starts, from the start of the store. */
    uint32_t damage_offset;
    /** The keys whose value can be read. */
    uint32_t keys;
    /** The flipped bits that are being corrected. `norkv_wipe` rewrites them. */
    uint32_t corrected;
} norkv_health_t;

/** A ring log: a compressed journal of numbered records. Its fields are private. */
typedef struct ringlog_t {
    uint64_t private_alignment;
    size_t private_words[254];
} ringlog_t;

/**
 * Where a log is, and how it is mounted. This struct and `*flash` are copied at the mount. The
 * fields from `page_size` on are for a new log, and an existing one keeps its own.
 */
typedef struct ringlog_config_t {
    /** The device. */
    const struct norkit_flash_t *flash;
    /** Where the log starts: a multiple of the sector size. */
    uint32_t offset;
    /** Its size in bytes: three or more pages. */
    uint32_t size;
    /** Working memory, with any alignment. It belongs to the log until that is unmounted. */
    void *memory;
    /** Its size. See RINGLOG_MEMORY_SIZE. More lets longer records be compressed. */
    size_t memory_size;
    /** A `norkit_write_policy`. */
    uint32_t write_policy;
    /** How much is dropped at a time: a multiple of the sector size, up to 1 MiB, or 0. */
    uint32_t page_size;
    /** How far back compression looks: a power of two from 512 to 32,768, or 0. */
    uint32_t window_size;
    /** The room for the context, up to 65,535, or 0. A key takes 3 bytes beside itself and its value. */
    uint32_t context_size;
    /** A `ringlog_when_full`. */
    uint32_t when_full;
    /** The first record's number. */
    uint64_t first_seq;
} ringlog_config_t;

/** One record in `ringlog_append_batch`. */
typedef struct ringlog_record_t {
    /** Its bytes. */
    const void *data;
    /** How many there are. */
    size_t size;
} ringlog_record_t;

/** The state of a log. */
typedef struct ringlog_stats_t {
    /** The oldest record's number. It equals `next_seq` if the log is empty. */
    uint64_t first_seq;
    /** The number that the next record gets. */
    uint64_t next_seq;
    /** The first record that is not marked as uploaded. */
    uint64_t next_upload;
    /** The pages opened since the format. Divided by `pages`, it is about each sector's erases. */
    uint64_t pages_opened;
    /** The pages in the ring. */
    uint32_t pages;
    /** The pages from the oldest record to the newest. */
    uint32_t pages_used;
    /** The bytes of flash that those take. */
    uint32_t used_bytes;
    /** A size of record that an append is sure to accept. 0 may mean that none fits. */
    uint32_t free_bytes;
    /** The longest record. */
    uint32_t max_record_size;
    /** The size of window that a cursor needs. */
    uint32_t window_size;
    /** Whether the newest page is damaged. The context and the upload mark may then be out of date. */
    bool head_damaged;
} ringlog_stats_t;

/** What `ringlog_check` found. */
typedef struct ringlog_health_t {
    /** Whether no record is lost to damage. */
    bool healthy;
    /** The runs of records that are. */
    uint32_t gaps;
    /** The records that read back. */
    uint64_t records;
    /** Their total size. */
    uint64_t record_bytes;
} ringlog_health_t;

/** A position in a log, from which records are read. Its fields are private. */
typedef struct ringlog_cursor_t {
    uint64_t private_alignment;
    size_t private_words[142];
} ringlog_cursor_t;

/** A record, or a run of missing ones. */
typedef struct ringlog_item_t {
    /** A `ringlog_item_kind`. */
    uint32_t kind;
    /** The record's size, or 0 for a run. */
    size_t size;
    /** The record's number, or the first in the run. */
    uint64_t seq;
    /** How many numbers this item covers: 1 for a record. */
    uint64_t count;
} ringlog_item_t;

/** A shadow store: one payload that is saved whole, in two blocks. Its fields are private. */
typedef struct shadow_t {
    uint64_t private_alignment;
    size_t private_words[38];
} shadow_t;

/**
 * Where a store on flash is. This struct and `*flash` are copied at the mount. Each mount must be
 * given the range, `slot_size` and `block_size` that the format had.
 */
typedef struct shadow_config_t {
    /** The device. */
    const struct norkit_flash_t *flash;
    /** Where the store starts: a multiple of the sector size. */
    uint32_t offset;
    /** Its size in bytes: two blocks of one or more sectors. */
    uint32_t size;
    /** A `norkit_write_policy`. */
    uint32_t write_policy;
    /**
     * The longest payload, up to 65,534. Saves then share a block until it is full. With 0, a
     * payload may fill nearly a whole block, and each save erases one.
     */
    uint32_t slot_size;
    /**
     * With 0, each block is half of the range. Otherwise the blocks are this many bytes at its two
     * ends, and what lies between them is never touched.
     */
    uint32_t block_size;
} shadow_config_t;

/**
 * An EEPROM that is written a page at a time, such as a 24Cxx. Its callbacks return what those of
 * `norkit_flash_t` do.
 */
typedef struct norkit_eeprom_t {
    /** Passed to each callback. It may be null. */
    void *context;
    /** Fills `buffer`. The bytes may cross pages. */
    int (*read)(void *context, uint32_t address, void *buffer, size_t size);
    /** Writes bytes that lie within one page, and waits for the write cycle to end. */
    int (*write)(void *context, uint32_t address, const void *data, size_t size);
    /** The bytes that one write cycle rewrites, from the datasheet: a power of two from 8 to 256. */
    uint32_t page_size;
    /** The whole device, in bytes. */
    uint32_t capacity;
} norkit_eeprom_t;

/** As `shadow_config_t`, for a store on EEPROM. Read "EEPROM page" for "sector". */
typedef struct shadow_eeprom_config_t {
    /** The device. */
    const struct norkit_eeprom_t *eeprom;
    /** Where the store starts. */
    uint32_t offset;
    /** Its size in bytes. */
    uint32_t size;
    /** The longest payload, or 0. */
    uint32_t slot_size;
    /** The size of a block, or 0. */
    uint32_t block_size;
} shadow_eeprom_config_t;

/** The state of a store. */
typedef struct shadow_stats_t {
    /** Whether there is a payload. */
    bool has_payload;
    /** If so, its size. */
    uint32_t payload_size;
    /** The longest payload. */
    uint32_t max_payload_size;
    /** The saves that a block holds. */
    uint32_t slots;
    /** How many more saves there can be before one must erase. */
    uint32_t slots_free;
} shadow_stats_t;

/** What `shadow_check` found. */
typedef struct shadow_health_t {
    /** Whether the current block, and any newer one, is free of damage. */
    bool healthy;
    /** As `shadow_fell_back`. */
    bool fell_back;
    /** Unless the store is healthy, where the damage starts, from the start of the store. */
    uint32_t damage_offset;
    /** The versions of the payload that are intact. */
    uint32_t versions;
} shadow_health_t;

/** A txeeprom store: an array of bytes with transactions and bit correction. Its fields are private. */
typedef struct txeeprom_t {
    uint64_t private_alignment;
    size_t private_words[94];
} txeeprom_t;

/**
 * Where a store is, and how it is mounted. This struct and `*eeprom` are copied at the mount. The fields from
 * `format_version` on are for a new store, and an existing one keeps its own.
 */
typedef struct txeeprom_config_t {
    /** The device. */
    const struct norkit_eeprom_t *eeprom;
    /** Where the store starts: a multiple of the page size. */
    uint32_t offset;
    /** Its size in bytes, from 256 to 262,144. A part of that holds your data: see `txeeprom_stats`. */
    uint32_t size;
    /** Working memory, with any alignment. It belongs to the store until that is unmounted. */
    void *memory;
    /** Its size. See TXEEPROM_MEMORY_SIZE. */
    size_t memory_size;
    /** A `txeeprom_correction`. */
    uint32_t correction;
    /**
     * 1 or 2, and 0 stands for 2. Version 2 levels wear, replaces worn pages and has stronger
     * checksums. Version 1 has more room for data. A mount opens either.
     */
    uint32_t format_version;
    /** The number of write buffers, up to 255, which share the wear. 0 chooses it by the size. */
    uint32_t buffers;
    /**
     * The most pages that one transaction writes. Version 1 needs one buffer more than this.
     * Version 2 allows up to 16, and needs two buffers for each and two more. 0 chooses it by those.
     */
    uint32_t transaction_pages;
} txeeprom_config_t;

/** The layout of a store, and how full it is. */
typedef struct txeeprom_stats_t {
    /** The bytes that are yours, at offsets from 0. */
    uint32_t capacity;
    /** The bytes in a page. */
    uint32_t page_size;
    /** The pages that hold anything but 0xFF. */
    uint32_t pages_used;
    /** The store's format version. */
    uint32_t format_version;
    /** The number of write buffers. */
    uint32_t buffers;
    /** The most pages that one transaction writes. */
    uint32_t transaction_pages;
} txeeprom_stats_t;

/** What `txeeprom_check` found. */
typedef struct txeeprom_health_t {
    /** Whether there is no damage and no unfinished work. */
    bool healthy;
    /** The worst `txeeprom_condition` that was found. */
    uint32_t condition;
    /** The pages that need correction. */
    uint32_t pages_corrected;
    /** The pages whose read gives NORKIT_ERR_DAMAGED. */
    uint32_t pages_lost;
} txeeprom_health_t;

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

/** Describes a `norkit_error_code` in English. The string is constant, and never null. */
const char *norkit_strerror(int code);

/**
 * Mounts the volume, or formats the range if nobody has used it. Call this at start-up.
 *
 * It formats only a range that is blank, or whose first format was cut. Anything else gives
 * NORKIT_ERR_FOREIGN_DATA. Like the other ways to mount, it forgets what `*fs` held before, and
 * whatever was open on that then counts as closed. After an error the volume is not mounted.
 */
int norfat_mount_or_format(struct norfat_t *fs, const struct norfat_config_t *config);

/** Mounts the volume, or gives NORKIT_ERR_NOT_FORMATTED. It never writes. */
int norfat_mount(struct norfat_t *fs, const struct norfat_config_t *config);

/** Creates an empty volume, whatever the range holds, and leaves it mounted. */
int norfat_format(struct norfat_t *fs, const struct norfat_config_t *config);

/**
 * Gives the handle and the working memory back to you. It writes nothing, so you need not call it
 * before the power goes. It gives NORKIT_ERR_BUSY while a file or a listing is open.
 */
int norfat_unmount(struct norfat_t *fs);

/**
 * Why the latest call that failed on this volume, or on one of its files or listings, did so. It
 * works after a failed mount too. A call that could not use its handle is not recorded.
 */
struct norkit_error_t norfat_last_error(const struct norfat_t *fs);

/**
 * Creates or replaces a file. After a power cut it has its old content or the new one.
 *
 * A name has 1 to NORFAT_NAME_MAX bytes of UTF-8. There are no directories, but it may hold '/'.
 */
int norfat_write(struct norfat_t *fs, const char *name, const void *data, size_t size);

/**
 * Reads a whole file, and sets `*size` to its size. That is also set if the file is longer than
 * `capacity`, which gives NORKIT_ERR_BUFFER_TOO_SMALL.
 */
int norfat_read(struct norfat_t *fs, const char *name, void *buffer, size_t capacity, size_t *size);

/** Describes a file, or gives NORKIT_ERR_NOT_FOUND. */
int norfat_stat(struct norfat_t *fs, const char *name, struct norfat_info_t *info);

/** Removes a file, or gives NORKIT_ERR_NOT_FOUND. It works on a full volume too. */
int norfat_remove(struct norfat_t *fs, const char *name);

/** Renames a file, and replaces any that is called `new_name`, in one step. */
int norfat_rename(struct norfat_t *fs, const char *name, const char *new_name);

/**
 * Makes up to NORFAT_CHANGES_MAX changes, in order. After a power cut or an error, all of them are
 * there or none is. Each write counts as an open file during the call.
 *
 * To include a file that is too large for RAM, write it under another name and rename it here.
 */
int norfat_commit(struct norfat_t *fs, const struct norfat_change_t *changes, size_t count);

/** Sets the time that files get from now on, in any unit that you like. It is 0 after a mount. */
int norfat_set_time(struct norfat_t *fs, uint64_t time);

/**
 * Does one short step of optional work, so that later writes need not erase. It returns 1 if there
 * was any, and 0 if there is nothing more to do.
 */
int norfat_maintain(struct norfat_t *fs);

/**
 * Destroys what is left of removed and replaced files. It changes no file, and gives
 * NORKIT_ERR_BUSY while one is open.
 */
int norfat_wipe(struct norfat_t *fs);

/** Reports the free space and the wear. */
int norfat_stats(struct norfat_t *fs, struct norfat_stats_t *stats);

/** Verifies the table and every file. Damage is a part of the result, and not an error. */
int norfat_check(struct norfat_t *fs, struct norfat_health_t *health);

/**
 * Opens a file in a `norfat_open_mode`. The name is copied.
 *
 * While a file is open to write, any other attempt to change it gives NORKIT_ERR_BUSY. So does
 * opening a handle that is open already. Close or discard a file before its handle goes out of
 * scope, or it counts as open until the next mount.
 */
int norfat_file_open(struct norfat_t *fs,
                     struct norfat_file_t *file,
                     const char *name,
                     uint32_t mode);

/**
 * Reads from a file that is open in NORFAT_READ, and sets `*size` to the bytes that were read.
 * That is less than `capacity` only at the end of the file, or after an error.
 *
 * Each byte has been verified. After NORKIT_ERR_DAMAGED you can seek past the damage, which lies
 * within the next 508 bytes.
 */
int norfat_file_read(struct norfat_file_t *file, void *buffer, size_t capacity, size_t *size);

/**
 * Adds all of `data` to a file that is open to write. Nobody sees it until a sync or the close.
 *
 * If this fails, the file stays as it was at the last sync. Each later write, sync and close of
 * this handle then gives NORKIT_ERR_ABORTED, so that no file is stored with a piece missing.
 */
int norfat_file_write(struct norfat_file_t *file, const void *data, size_t size);

/**
 * Moves in a file that is open in NORFAT_READ. `whence` is a `norfat_whence`. Reads past the end
 * give no bytes, and a position before the start gives NORKIT_ERR_OUT_OF_BOUNDS.
 */
int norfat_file_seek(struct norfat_file_t *file, int32_t offset, uint32_t whence);

/** Gives the position of the next read or write. */
int norfat_file_tell(struct norfat_file_t *file, uint32_t *position);

/** Gives the size of the file as this handle sees it, with what it has written and not yet synced. */
int norfat_file_size(struct norfat_file_t *file, uint32_t *size);

/**
 * Commits all that was written. After a power cut the file is as it is now, or as it was at the
 * last sync. A sync that fails may be tried again. In NORFAT_READ it does nothing.
 */
int norfat_file_sync(struct norfat_file_t *file);

/** Syncs the file and closes it. It is closed even if the sync fails. */
int norfat_file_close(struct norfat_file_t *file);

/** Closes the file without a sync. It stays as it was at the last sync, or before it was opened. */
int norfat_file_discard(struct norfat_file_t *file);

/** Starts to list the files whose names begin with `prefix`, which is copied. "" lists them all. */
int norfat_list_open(struct norfat_t *fs, struct norfat_list_t *list, const char *prefix);

/**
 * Returns 1 with the next file, or 0 after the last. The order is not defined. You may change the
 * volume between calls, and a file that exists throughout is listed once.
 */
int norfat_list_next(struct norfat_list_t *list, struct norfat_entry_t *entry);

/** Ends a listing. */
int norfat_list_close(struct norfat_list_t *list);

/** Mounts the store, or formats the range if nobody has used it, as `norfat_mount_or_format` does. */
int norkv_mount_or_format(struct norkv_t *kv, const struct norkv_config_t *config);

/**
 * As `norkv_mount_or_format`, for firmware that gives the store more sectors. A store that it finds
 * in the old range grows to fill the new one, which must include the old. Call it at each start-up.
 */
int norkv_mount_or_grow(struct norkv_t *kv,
                        const struct norkv_config_t *config,
                        uint32_t old_offset,
                        uint32_t old_size);

/** Mounts the store, or gives NORKIT_ERR_NOT_FORMATTED. It never writes. */
int norkv_mount(struct norkv_t *kv, const struct norkv_config_t *config);

/** Creates an empty store, whatever the range holds, and leaves it mounted. */
int norkv_format(struct norkv_t *kv, const struct norkv_config_t *config);

/** Gives the handle and the index back to you. It writes nothing. */
int norkv_unmount(struct norkv_t *kv);

/** Why the latest call that failed did so, as with `norfat_last_error`. */
struct norkit_error_t norkv_last_error(const struct norkv_t *kv);

/**
 * Gives a key this value. After a power cut it has its old value or the new one. Setting the value
 * that is there already costs no wear. A name has 1 to NORKV_NAME_MAX bytes of UTF-8.
 */
int norkv_set(struct norkv_t *kv, const char *name, const void *data, size_t size);

/**
 * Reads a key's value, or gives NORKIT_ERR_NOT_FOUND. It sets `*size` to the value's size, even if
 * that is more than `capacity`, which gives NORKIT_ERR_BUFFER_TOO_SMALL.
 */
int norkv_get(struct norkv_t *kv, const char *name, void *buffer, size_t capacity, size_t *size);

/** Removes a key, or gives NORKIT_ERR_NOT_FOUND. It works in a full store too. */
int norkv_remove(struct norkv_t *kv, const char *name);

/** As `norkv_set`, for a key that is a number. The number 1 and the name "1" are different keys. */
int norkv_set_by_number(struct norkv_t *kv, uint32_t number, const void *data, size_t size);

/** As `norkv_get`, for a key that is a number. */
int norkv_get_by_number(struct norkv_t *kv,
                        uint32_t number,
                        void *buffer,
                        size_t capacity,
                        size_t *size);

/** As `norkv_remove`, for a key that is a number. */
int norkv_remove_by_number(struct norkv_t *kv, uint32_t number);

/**
 * Makes several changes, which together must fit one sector. After a power cut or an error, all of
 * them are there or none is. Removing a key that is not there is no error.
 *
 * They are collected in `buffer`, which needs NORKV_CHANGE_SIZE bytes for each.
 */
int norkv_commit(struct norkv_t *kv,
                 const struct norkv_change_t *changes,
                 size_t count,
                 void *buffer,
                 size_t capacity);

/**
 * Calls `visit` once for each key, in no defined order, with its value read into `buffer`. Pass a
 * `capacity` of 0 for the keys alone. It returns 1 if the visitor stopped it, and otherwise 0.
 *
 * It goes on past up to 16 values that are corrupt, and gives NORKIT_ERR_CORRUPT at the end.
 */
int norkv_list(struct norkv_t *kv,
               norkv_visitor_t visit,
               void *context,
               void *buffer,
               size_t capacity);

/** Removes every key in one step. The old values stay on the flash until `norkv_wipe`. */
int norkv_clear(struct norkv_t *kv);

/** Destroys every value that has been replaced or removed. It changes no key. */
int norkv_wipe(struct norkv_t *kv);

/** Compacts one sector if the next write might have to. It returns 1 if it did, and otherwise 0. */
int norkv_maintain(struct norkv_t *kv);

/** Tells `norkv_maintain` to keep room for a value of `size` bytes, until the next mount. */
int norkv_reserve(struct norkv_t *kv, size_t size);

/**
 * Returns 1 if damage may have brought back an older value or lost a key, and otherwise 0. That
 * lasts until a wipe, a clear or a format.
 */
int norkv_fell_back(struct norkv_t *kv);

/** Reports how full the store is. It reads all of it. */
int norkv_stats(struct norkv_t *kv, struct norkv_stats_t *stats);

/** Verifies every checksum. Damage to a value is a part of the result, and not an error. */
int norkv_check(struct norkv_t *kv, struct norkv_health_t *health);

/** Mounts the log, or formats the range if nobody has used it, as `norfat_mount_or_format` does. */
int ringlog_mount_or_format(struct ringlog_t *log, const struct ringlog_config_t *config);

/**
 * As `ringlog_mount_or_format`, for firmware that gives the log two or more pages at its end. A log
 * that it finds in the first `old_size` bytes grows to fill the range. Call it at each start-up. It
 * can take minutes, and after a power cut it goes on where it stopped.
 */
int ringlog_mount_or_grow(struct ringlog_t *log,
                          const struct ringlog_config_t *config,
                          uint32_t old_size);

/** Mounts the log, or gives NORKIT_ERR_NOT_FORMATTED. It never writes. */
int ringlog_mount(struct ringlog_t *log, const struct ringlog_config_t *config);

/** Creates an empty log, whatever the range holds, and leaves it mounted. */
int ringlog_format(struct ringlog_t *log, const struct ringlog_config_t *config);

/**
 * Gives the handle and the working memory back to you. It writes nothing, and gives
 * NORKIT_ERR_BUSY while a cursor is open.
 */
int ringlog_unmount(struct ringlog_t *log);

/** Why the latest call that failed on this log or its cursors did so, as with `norfat_last_error`. */
struct norkit_error_t ringlog_last_error(const struct ringlog_t *log);

/**
 * Adds a record, which is on the flash when this returns. After a power cut it is wholly there or
 * wholly absent. `*seq` is set to its number, unless `seq` is null.
 */
int ringlog_append(struct ringlog_t *log, const void *data, size_t size, uint64_t *seq);

/**
 * Adds up to RINGLOG_BATCH_MAX records, which together must fit one page. After a power cut all are
 * there or none is. `*seq` is set to the first one's number, unless `seq` is null.
 */
int ringlog_append_batch(struct ringlog_t *log,
                         const struct ringlog_record_t *records,
                         size_t count,
                         uint64_t *seq);

/**
 * Notes that every record up to and including `seq` is uploaded. The mark never moves back. A
 * number that no record has had yet gives NORKIT_ERR_OUT_OF_BOUNDS.
 */
int ringlog_mark_uploaded(struct ringlog_t *log, uint64_t seq);

/** Drops every record. The context, the upload mark and the numbering stay. */
int ringlog_clear(struct ringlog_t *log);

/**
 * Sets a key in the context, which holds a few values that the ring never overwrites, such as a
 * serial number. It gives NORKIT_ERR_FULL if they would outgrow `context_size`.
 */
int ringlog_context_set(struct ringlog_t *log, const char *key, const void *data, size_t size);

/** Reads a value from the context, with the results of `norkv_get`. */
int ringlog_context_get(struct ringlog_t *log,
                        const char *key,
                        void *buffer,
                        size_t capacity,
                        size_t *size);

/** Removes a key from the context, or gives NORKIT_ERR_NOT_FOUND. */
int ringlog_context_remove(struct ringlog_t *log, const char *key);

/**
 * Erases the oldest page early, so that no append has to wait for that. Its records are dropped.
 * It returns 1 if it did any work, and otherwise 0.
 */
int ringlog_maintain(struct ringlog_t *log);

/** Reports the records' numbers, and how full the log is. It reads very little. */
int ringlog_stats(struct ringlog_t *log, struct ringlog_stats_t *stats);

/**
 * Verifies every record. Damage is a part of the result, and not an error. `window` is scratch
 * memory of at least the log's window size.
 */
int ringlog_check(struct ringlog_t *log,
                  void *window,
                  size_t window_size,
                  struct ringlog_health_t *health);

/**
 * Opens a cursor at the oldest record. `window` has at least the log's window size, and belongs to
 * the cursor until that is closed. Opening a handle that is open already gives NORKIT_ERR_BUSY.
 */
int ringlog_cursor_open(struct ringlog_t *log,
                        struct ringlog_cursor_t *cursor,
                        void *window,
                        size_t window_size);

/** Moves a cursor to the record `seq`. If that is gone, the next read reports the missing run. */
int ringlog_cursor_seek(struct ringlog_cursor_t *cursor, uint64_t seq);

/**
 * Returns 1 with the next item, and a record's bytes in `buffer`. It returns 0 at the end of the
 * log, and a later call sees what has been appended since.
 *
 * After an error the cursor has not moved. NORKIT_ERR_BUFFER_TOO_SMALL sets `item->size`.
 */
int ringlog_cursor_next(struct ringlog_cursor_t *cursor,
                        void *buffer,
                        size_t capacity,
                        struct ringlog_item_t *item);

/** Closes a cursor, and gives its window back to you. */
int ringlog_cursor_close(struct ringlog_cursor_t *cursor);

/** Mounts the store, or formats its blocks if nobody has used them, as `norfat_mount_or_format` does. */
int shadow_mount_or_format(struct shadow_t *shadow,
                           const struct shadow_config_t *config);

/** Mounts the store, or gives NORKIT_ERR_NOT_FORMATTED. It never writes. */
int shadow_mount(struct shadow_t *shadow, const struct shadow_config_t *config);

/** Creates a store with no payload, whatever its blocks hold, and leaves it mounted. */
int shadow_format(struct shadow_t *shadow, const struct shadow_config_t *config);

/** As `shadow_mount_or_format`, on EEPROM. The calls after the mount are the same on both devices. */
int shadow_eeprom_mount_or_format(struct shadow_t *shadow,
                                  const struct shadow_eeprom_config_t *config);

/** As `shadow_mount`, on EEPROM. */
int shadow_eeprom_mount(struct shadow_t *shadow, const struct shadow_eeprom_config_t *config);

/** As `shadow_format`, on EEPROM. */
int shadow_eeprom_format(struct shadow_t *shadow, const struct shadow_eeprom_config_t *config);

/** Gives the handle back to you. It writes nothing. */
int shadow_unmount(struct shadow_t *shadow);

/** Why the latest call that failed did so, as with `norfat_last_error`. */
struct norkit_error_t shadow_last_error(const struct shadow_t *shadow);

/** Replaces the payload. After a power cut the store holds the old one or the new one. */
int shadow_store(struct shadow_t *shadow, const void *data, size_t size);

/**
 * Reads the payload, or gives NORKIT_ERR_NOT_FOUND if there is none. It sets `*size` to the
 * payload's size, even if that is more than `capacity`, which gives NORKIT_ERR_BUFFER_TOO_SMALL.
 */
int shadow_load(struct shadow_t *shadow, void *buffer, size_t capacity, size_t *size);

/** Removes the payload in one step. Older versions stay on the device until a format. */
int shadow_clear(struct shadow_t *shadow);

/** Erases the older block if the next save would have to. It returns 1 if it did, and otherwise 0. */
int shadow_maintain(struct shadow_t *shadow);

/** Returns 1 if the newest payload was damaged, so that an older one is being read, and otherwise 0. */
int shadow_fell_back(struct shadow_t *shadow);

/** Reports the payload's size, and how full the current block is. */
int shadow_stats(struct shadow_t *shadow, struct shadow_stats_t *stats);

/** Verifies both blocks. It gives NORKIT_ERR_CORRUPT only if no version is intact. */
int shadow_check(struct shadow_t *shadow, struct shadow_health_t *health);

/**
 * Mounts the store, or formats the range if nobody has used it, as `norfat_mount_or_format` does.
 *
 * Data that lies only in the first page of the range, or the first two of 8 bytes, looks like a
 * format that was cut, and is overwritten. Keep a serial number or the like outside the range.
 */
int txeeprom_mount_or_format(struct txeeprom_t *ee, const struct txeeprom_config_t *config);

/**
 * As `txeeprom_mount_or_format`, and then turns a store of version 1 into version 2, which `config`
 * must ask for. Call it at each start-up: after a power cut it starts again.
 *
 * Version 2 has less room. The first `bytes_in_use` are kept, and what lies past the new end is
 * given up. If they would not fit, it gives NORKIT_ERR_OUT_OF_BOUNDS and changes nothing.
 */
int txeeprom_mount_or_upgrade(struct txeeprom_t *ee,
                              const struct txeeprom_config_t *config,
                              uint32_t bytes_in_use);

/**
 * Mounts the store. It never writes. A blank range gives NORKIT_ERR_NOT_FORMATTED, and other data
 * gives NORKIT_ERR_CORRUPT.
 */
int txeeprom_mount(struct txeeprom_t *ee, const struct txeeprom_config_t *config);

/** Creates a store whose bytes are all 0xFF, whatever the range holds, and leaves it mounted. */
int txeeprom_format(struct txeeprom_t *ee, const struct txeeprom_config_t *config);

/**
 * Gives the handle and the working memory back to you. It writes nothing, and gives
 * NORKIT_ERR_BUSY while a transaction is open.
 */
int txeeprom_unmount(struct txeeprom_t *ee);

/** Why the latest call that failed did so, as with `norfat_last_error`. */
struct norkit_error_t txeeprom_last_error(const struct txeeprom_t *ee);

/**
 * Reads `size` bytes from `offset`, and verifies each page. In a transaction it gives
 * what is committed, and not what is staged.
 */
int txeeprom_read(struct txeeprom_t *ee, uint32_t offset, void *buffer, size_t size);

/**
 * Writes `size` bytes at `offset`, in a transaction of their own. It gives NORKIT_ERR_BUSY while
 * another is open.
 */
int txeeprom_write(struct txeeprom_t *ee, uint32_t offset, const void *data, size_t size);

/**
 * Opens a transaction. Until its commit or rollback, only `txeeprom_stage`, `txeeprom_read` and
 * `txeeprom_check` are allowed, and other calls give NORKIT_ERR_BUSY.
 */
int txeeprom_begin(struct txeeprom_t *ee);

/**
 * Adds a write to the open transaction. Each page that it touches counts towards
 * `transaction_pages`, even one that was staged before.
 *
 * If this fails, later writes and the commit give NORKIT_ERR_ABORTED, and no data changes.
 */
int txeeprom_stage(struct txeeprom_t *ee, uint32_t offset, const void *data, size_t size);

/**
 * Makes all the staged writes take effect, and ends the transaction even if it fails. After a power
 * cut, NORKIT_ERR_DEVICE or NORKIT_ERR_WORN_OUT, all are there or none is, and a read tells which.
 */
int txeeprom_commit(struct txeeprom_t *ee);

/** Discards the staged writes and ends the transaction, even if it fails. */
int txeeprom_rollback(struct txeeprom_t *ee);

/**
 * Finishes or rolls back what a power cut interrupted, and repairs the store's own structure. It is
 * optional: reads are right without it, and a transaction first does what it needs of it.
 */
int txeeprom_cleanup(struct txeeprom_t *ee);

/** Does a cleanup, and then rewrites each page that has a flipped bit. */
int txeeprom_scrub(struct txeeprom_t *ee);

/** Does one short step of a scrub. It returns 1 until a pass over the store has ended, and then 0. */
int txeeprom_maintain(struct txeeprom_t *ee);

/** Reports the layout, and how much is in use. It reads every page. */
int txeeprom_stats(struct txeeprom_t *ee, struct txeeprom_stats_t *stats);

/** Verifies the whole store. Damage is a part of the result, and not an error. */
int txeeprom_check(struct txeeprom_t *ee, struct txeeprom_health_t *health);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* NORKIT_H */
