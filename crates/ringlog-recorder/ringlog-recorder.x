/* Keeps the linker's build ID in flash, where `BuildId::linked` reads it. */
SECTIONS
{
  .note.gnu.build-id : ALIGN(4)
  {
    KEEP(*(.note.gnu.build-id))
  } > FLASH
} INSERT AFTER .rodata;

/* The ID follows the note's three header words and its name, "GNU". */
__ringlog_recorder_build_id = ADDR(.note.gnu.build-id) + 16;

ASSERT(SIZEOF(.note.gnu.build-id) >= 20, "ringlog-recorder.x needs the linker option --build-id=sha1");
