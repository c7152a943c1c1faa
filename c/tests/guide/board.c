/* Runs the program in docs/c.md. It is the board that the program asks for: an SPI port, and a
 * model of a 25-series flash behind it. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "norkit.h"

int spi_command(const uint8_t *head, size_t head_size, const void *out, void *in, size_t size);
int storage_start(void);
int count_boot(uint32_t *boots);
int log_line(const char *line);
int print_file(const char *name);
int list_files(void);
int set_credentials(const char *ssid, const char *password);

static uint8_t array[2 << 20];
static bool is_write_enabled;
static int busy_polls;

static void require(bool condition, const char *what)
{
    if (condition) return;
    fprintf(stderr, "the guide's program failed: %s\n", what);
    exit(1);
}

int spi_command(const uint8_t *head, size_t head_size, const void *out, void *in, size_t size)
{
    if (head[0] == 0x05) {
        *(uint8_t *)in = busy_polls > 0 && busy_polls--;
        return 0;
    }
    require(busy_polls == 0, "a command was sent to a busy chip");
    if (head[0] == 0x06) {
        is_write_enabled = true;
        return 0;
    }
    require(head_size == 4, "an address has three bytes");
    uint32_t address = (uint32_t)head[1] << 16 | (uint32_t)head[2] << 8 | head[3];
    if (head[0] == 0x03) {
        memcpy(in, array + address, size);
        return 0;
    }
    require(is_write_enabled && (head[0] == 0x02 || head[0] == 0x20), "a write was not enabled");
    if (head[0] == 0x20) memset(array + (address & ~0xFFFu), 0xFF, 4096);
    /* As on a real chip, a program wraps at the end of its page. */
    for (size_t i = 0; i < size; i++)
        array[(address & ~0xFFu) | ((address + i) & 0xFF)] &= ((const uint8_t *)out)[i];
    is_write_enabled = false;
    busy_polls = 2;
    return 0;
}

int main(void)
{
    memset(array, 0xFF, sizeof array);
    for (uint32_t boot = 1; boot <= 3; boot++) {
        uint32_t boots;
        require(storage_start() == 0, "storage_start");
        require(count_boot(&boots) == 0 && boots == boot, "count_boot");
        require(log_line("booted\n") == 0, "log_line");
    }
    require(set_credentials("workshop", "sesame") == 0, "set_credentials");
    require(print_file("events") == 0, "print_file");
    require(list_files() == 0, "list_files");
    return 0;
}
