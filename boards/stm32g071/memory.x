/* An STM32G071RB, with sectors of 2 KiB. The linker keeps the program out of SETTINGS. */
MEMORY
{
  FLASH    : ORIGIN = 0x08000000, LENGTH = 124K
  SETTINGS : ORIGIN = 0x0801F000, LENGTH = 4K
  RAM      : ORIGIN = 0x20000000, LENGTH = 32K
}

/* The flash driver counts from the start of the chip's flash. */
__settings_start = ORIGIN(SETTINGS) - 0x08000000;
__settings_end = __settings_start + LENGTH(SETTINGS);
