//! The commands. Those under a maker's name mean other things to other makers' parts.

pub const WRITE_STATUS: u8 = 0x01;
pub const PROGRAM: u8 = 0x02;
pub const READ: u8 = 0x03;
pub const WRITE_DISABLE: u8 = 0x04;
pub const READ_STATUS: u8 = 0x05;
pub const WRITE_ENABLE: u8 = 0x06;
pub const FAST_READ: u8 = 0x0B;
pub const ERASE_4K: u8 = 0x20;
pub const ERASE_32K: u8 = 0x52;
pub const READ_SFDP: u8 = 0x5A;
pub const READ_ID: u8 = 0x9F;
pub const WAKE: u8 = 0xAB;
pub const ENTER_4_BYTE: u8 = 0xB7;
pub const POWER_DOWN: u8 = 0xB9;
pub const ERASE_CHIP: u8 = 0xC7;
pub const ERASE_64K: u8 = 0xD8;
pub const EXIT_4_BYTE: u8 = 0xE9;

// With a 4-byte address, in either mode.
pub const FAST_READ_4B: u8 = 0x0C;
pub const PROGRAM_4B: u8 = 0x12;
pub const READ_4B: u8 = 0x13;
pub const ERASE_4K_4B: u8 = 0x21;
pub const ERASE_64K_4B: u8 = 0xDC;

// Winbond, and the many makers who follow it.
pub const WRITE_STATUS_2: u8 = 0x31;
pub const READ_STATUS_2: u8 = 0x35;
pub const READ_STATUS_3: u8 = 0x15;
pub const READ_BLOCK_LOCK: u8 = 0x3D;

// Winbond and SST.
pub const GLOBAL_UNLOCK: u8 = 0x98;

// SST.
pub const READ_BLOCK_PROTECTION: u8 = 0x72;

// Macronix.
pub const READ_SECURITY: u8 = 0x2B;

// Spansion.
pub const READ_SPANSION_STATUS_2: u8 = 0x07;
pub const CLEAR_STATUS: u8 = 0x30;

// Micron.
pub const CLEAR_FLAGS: u8 = 0x50;
pub const READ_FLAGS: u8 = 0x70;
