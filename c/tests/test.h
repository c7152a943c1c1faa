/* What the tests of the C interface share. Each file is a program. */
#include <string.h>

#include "../examples/host/chips.h"

#define EXPECT(call, expected)                                                               \
    do {                                                                                     \
        int got_ = (call);                                                                   \
        if (got_ != (expected)) {                                                            \
            fprintf(stderr, "%s:%d: %s gave %d (%s), not %s\n", __FILE__, __LINE__, #call,   \
                    got_, norkit_strerror(got_), #expected);                                 \
            exit(1);                                                                         \
        }                                                                                    \
    } while (0)

#define OK(call) EXPECT(call, 0)

/* Runs a scenario on blank chips. */
#define RUN(scenario) (chips_reset(), scenario())

/* One byte past `pointer`, for a test that passes it and never uses it. */
#define MISALIGNED(pointer) ((void *)((uintptr_t)(pointer) + 1))

/* Whether the `size` bytes at `bytes` are just those of `text`. */
static inline bool is_text(const void *bytes, size_t size, const char *text)
{
    return size == strlen(text) && memcmp(bytes, text, size) == 0;
}

/* Where `text` first lies in `bytes`, or null. */
static inline uint8_t *find(uint8_t *bytes, size_t size, const char *text)
{
    for (size_t at = 0; at + strlen(text) <= size; at++)
        if (memcmp(bytes + at, text, strlen(text)) == 0) return bytes + at;
    return NULL;
}

#define ON_FLASH(text) find(chips.flash, sizeof chips.flash, text)
