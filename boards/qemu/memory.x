/* The AST1030 runs from 768 KiB of SRAM. Its lower half stands in for flash. */
MEMORY
{
  FLASH : ORIGIN = 0x00000000, LENGTH = 384K
  RAM : ORIGIN = 0x00060000, LENGTH = 384K
}
