/* Runs one example on a host, and cuts the power in each write and erase of each of its boots.
 *
 * Usage: EXAMPLE BOOTS FLASH.img EEPROM.img
 */
#include "chips.h"

static unsigned cuts, cut_erases;

/* Boots with the power on throughout, and gives the count. */
static uint32_t boot(void)
{
    uint32_t boots;
    chips_power_on(0);
    int err = example_boot(&boots);
    if (err) fprintf(stderr, "after %u cuts: %d, %s\n", cuts, err, norkit_strerror(err));
    CHECK(err == 0);
    return boots;
}

/* Tries the next boot with a cut in its first write, then in its second, and so on. Each try starts
 * from the same chips, and is followed by a whole boot. It gives the count that the chips then have,
 * which is at most `limit`. */
static uint32_t boot_through_every_cut(uint32_t before, uint32_t limit)
{
    static struct chips start, recovered;
    uint32_t recovered_boots = 0;
    start = chips;
    for (unsigned cut = 1;; cut++) {
        uint32_t boots;
        chips = start;
        chips_power_on(cut);
        int err = example_boot(&boots);
        if (!chips.is_off) {
            CHECK(err == 0 && boots == before + 1);
            if (recovered_boots == 0) return boots;
            chips = recovered;
            return recovered_boots;
        }
        cuts++;
        cut_erases += chips.was_erasing;
        CHECK(err == 0 || err == NORKIT_ERR_DEVICE);

        /* A boot that was cut may have counted or not. If it succeeded, it has. */
        boots = boot();
        CHECK(boots == before + 2 || (boots == before + 1 && err != 0));
        /* Now and then, go on from what a cut has left. */
        if (cut == before % 16 && boots <= limit) {
            recovered = chips;
            recovered_boots = boots;
        }
    }
}

static void save(const char *path, const void *bytes, size_t size)
{
    FILE *file = fopen(path, "wb");
    CHECK(file != NULL && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
}

int main(int argc, char **argv)
{
    if (argc != 4) {
        fprintf(stderr, "usage: %s BOOTS FLASH.img EEPROM.img\n", argv[0]);
        return 2;
    }
    uint32_t boots = 0, limit = (uint32_t)strtoul(argv[1], NULL, 10);
    chips_reset();
    while (boots < limit) boots = boot_through_every_cut(boots, limit);
    CHECK(cuts >= boots);
    save(argv[2], chips.flash, sizeof chips.flash);
    save(argv[3], chips.eeprom, sizeof chips.eeprom);
    printf("%lu boots, %u cuts, %u of them in an erase\n", (unsigned long)boots, cuts, cut_erases);
    return 0;
}
