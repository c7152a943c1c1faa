//! The limits that all file formats share.

/// No larger input is read, and no larger image is made.
pub const MAX_IMAGE: u32 = 512 << 20;

/// One past the highest address that an image can have.
pub const ADDRESS_SPACE: u64 = 1 << 32;
