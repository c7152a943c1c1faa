/* A Raspberry Pi Pico, with 2 MiB of flash. The linker keeps the program out of FILES and SETTINGS. */
MEMORY
{
  BOOT2    : ORIGIN = 0x10000000, LENGTH = 0x100
  FLASH    : ORIGIN = 0x10000100, LENGTH = 1520K - 0x100
  FILES    : ORIGIN = 0x1017C000, LENGTH = 512K
  SETTINGS : ORIGIN = 0x101FC000, LENGTH = 16K
  RAM      : ORIGIN = 0x20000000, LENGTH = 256K
}

/* The flash driver counts from the start of the chip. */
__files_start = ORIGIN(FILES) - ORIGIN(BOOT2);
__files_end = __files_start + LENGTH(FILES);
__settings_start = ORIGIN(SETTINGS) - ORIGIN(BOOT2);
__settings_end = __settings_start + LENGTH(SETTINGS);
