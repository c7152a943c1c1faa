/* An nRF52840 with no SoftDevice and no bootloader. The linker keeps the program out of SETTINGS. */
MEMORY
{
  FLASH    : ORIGIN = 0x00000000, LENGTH = 1008K
  SETTINGS : ORIGIN = 0x000FC000, LENGTH = 16K
  RAM      : ORIGIN = 0x20000000, LENGTH = 256K
}

/* The flash driver counts from address 0. */
__settings_start = ORIGIN(SETTINGS);
__settings_end = __settings_start + LENGTH(SETTINGS);
