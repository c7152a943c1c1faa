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

/**
 * The bytes of working memory for a txeeprom store.
 */
#define TXEEPROM_MEMORY_SIZE(page_size) (2 * (size_t)(page_size))
