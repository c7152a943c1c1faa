//! The modelled parts.

/// An SPI NOR part that [`SpiNorChip`](crate::SpiNorChip) can be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SpiModel {
    /// 4 MiB, protected at power-up, with a failure flag and no SFDP.
    At25df321a,
    /// 16 MiB, with three status registers.
    W25q128,
    /// 32 MiB. It programs and erases above 16 MiB only in 4-byte mode.
    W25q256fv,
    /// 32 MiB, with the FV's id and the 4-byte opcodes.
    W25q256jv,
    /// 8 MiB. Any chip-select pulse wakes it.
    Mx25r6435f,
    /// 4 MiB, protected at power-up. What `D8` erases depends on the address.
    Sst26vf032b,
    /// 32 MiB, with a flag status register. It changes mode only when write-enabled.
    N25q256a,
    /// 4 MiB, from no listed maker, described by a 9-word SFDP table alone.
    Sfdp4m,
    /// 64 MiB, from no listed maker, with 16 words of SFDP and a table of 4-byte opcodes.
    Sfdp64m,
    /// GigaDevice, 8 MiB. It ignores a status write of two bytes, and takes the second with `31`.
    Gd25q64c,
    /// Puya, 2 MiB. A status write of one byte clears its second status register.
    P25q16h,
    /// ISSI, 16 MiB. After `35` it listens only on four lines, until the power goes.
    Is25lp128,
    /// Macronix, 16 MiB. It takes `35` as the ISSI part does, and its SFDP does not say so.
    Mx25l12835f,
    /// Spansion, 16 MiB, with slow status writes. After failed or refused work it stays busy
    /// until it gets `30`.
    S25fl128l,
}

/// How long each kind of work takes, in µs.
#[derive(Clone, Copy)]
pub(super) struct BusyTimes {
    pub page: u64,
    /// For 4, 32 and 64 KiB.
    pub erase: [u64; 3],
    pub chip: u64,
}

const fn times(page: u64, [small, middle, large]: [u64; 3], chip_ms: u64) -> BusyTimes {
    BusyTimes { page, erase: [small * 1000, middle * 1000, large * 1000], chip: chip_ms * 1000 }
}

impl SpiModel {
    /// Every model.
    pub const ALL: &[Self] = &[
        Self::At25df321a,
        Self::W25q128,
        Self::W25q256fv,
        Self::W25q256jv,
        Self::Mx25r6435f,
        Self::Sst26vf032b,
        Self::N25q256a,
        Self::Sfdp4m,
        Self::Sfdp64m,
        Self::Gd25q64c,
        Self::P25q16h,
        Self::Is25lp128,
        Self::Mx25l12835f,
        Self::S25fl128l,
    ];

    /// The size in bytes.
    pub const fn capacity(self) -> u32 {
        match self {
            Self::P25q16h => 2 << 20,
            Self::At25df321a | Self::Sst26vf032b | Self::Sfdp4m => 4 << 20,
            Self::Mx25r6435f | Self::Gd25q64c => 8 << 20,
            Self::W25q128 | Self::Is25lp128 | Self::Mx25l12835f | Self::S25fl128l => 16 << 20,
            Self::W25q256fv | Self::W25q256jv | Self::N25q256a => 32 << 20,
            Self::Sfdp64m => 64 << 20,
        }
    }

    pub(super) fn id(self) -> [u8; 3] {
        match self {
            Self::At25df321a => [0x1F, 0x47, 0x01],
            Self::W25q128 => [0xEF, 0x40, 0x18],
            Self::W25q256fv | Self::W25q256jv => [0xEF, 0x40, 0x19],
            Self::Mx25r6435f => [0xC2, 0x28, 0x17],
            Self::Sst26vf032b => [0xBF, 0x26, 0x42],
            Self::N25q256a => [0x20, 0xBA, 0x19],
            Self::Sfdp4m => [0x7E, 0x40, 0x16],
            Self::Sfdp64m => [0x7E, 0x40, 0x20],
            Self::Gd25q64c => [0xC8, 0x40, 0x17],
            Self::P25q16h => [0x85, 0x60, 0x15],
            Self::Is25lp128 => [0x9D, 0x60, 0x18],
            Self::Mx25l12835f => [0xC2, 0x20, 0x18],
            Self::S25fl128l => [0x01, 0x60, 0x18],
        }
    }

    pub(super) fn is_winbond(self) -> bool {
        matches!(self, Self::W25q128 | Self::W25q256fv | Self::W25q256jv)
    }

    /// Whether `35` reads a second status register, with quad-enable, CMP and one-time locks.
    pub(super) fn has_second_status(self) -> bool {
        self.is_winbond() || matches!(self, Self::Gd25q64c | Self::P25q16h | Self::S25fl128l)
    }

    pub(crate) fn is_large(self) -> bool {
        self.capacity() > 16 << 20
    }

    pub(super) fn has_four_byte_writes(self) -> bool {
        matches!(self, Self::W25q256jv | Self::Sfdp64m)
    }

    /// The block-protect bits of the status register.
    pub(crate) fn protect_bits(self) -> u8 {
        match self {
            Self::At25df321a | Self::Sst26vf032b => 0,
            Self::W25q128 | Self::Sfdp4m => 0x1C,
            Self::Gd25q64c | Self::P25q16h | Self::S25fl128l => 0x1C,
            Self::N25q256a => 0x5C,
            _ => 0x3C,
        }
    }

    /// The typical times and the longest.
    pub(super) fn times(self) -> [BusyTimes; 2] {
        match self {
            Self::At25df321a => {
                [times(1000, [50, 250, 400], 25_000), times(3000, [200, 600, 950], 40_000)]
            }
            Self::Mx25r6435f => {
                [times(3200, [58, 400, 800], 120_000), times(10_000, [240, 3000, 3500], 240_000)]
            }
            Self::Sst26vf032b => [times(1000, [18; 3], 35), times(1500, [25; 3], 50)],
            Self::N25q256a => {
                [times(500, [250, 0, 700], 240_000), times(5000, [800, 0, 3000], 480_000)]
            }
            _ => [times(400, [45, 120, 150], 40_000), times(3000, [400, 1600, 2000], 200_000)],
        }
    }

    /// The typical time of a status write and the longest, in µs.
    pub(super) fn status_write_times(self) -> [u64; 2] {
        if self == Self::S25fl128l { [145_000, 750_000] } else { [10_000; 2] }
    }

    /// The SFDP area, with the fields that a single-line driver reads.
    pub(super) fn sfdp(self) -> Vec<u8> {
        let (minor, words) = match self {
            Self::At25df321a => return Vec::new(),
            Self::W25q256fv | Self::N25q256a | Self::Sfdp4m => (0, 9),
            Self::Gd25q64c | Self::P25q16h | Self::Mx25l12835f => (0, 9),
            Self::W25q128 | Self::W25q256jv => (5, 16),
            _ => (6, 16),
        };
        let mut basic = [u32::MAX; 16];
        basic[0] = 0xFF80_20E5 | u32::from(self.is_large()) << 17;
        basic[1] = self.capacity() * 8 - 1;
        (basic[7], basic[8]) = match self {
            Self::N25q256a => (0xD810_200C, 0),
            Self::Sst26vf032b => (0xD80D_200C, 0xD810_D80F),
            Self::P25q16h => (0x520F_200C, 0x8108_D810),
            _ => (0x520F_200C, 0xD810),
        };
        // 64, 128 and 160 ms, and at most 14 times that.
        basic[9] = 6 | 0x23 << 4 | 0x40 << 11 | 0x29 << 18;
        // Pages of 256 bytes in 704 µs, and at most 6 times that.
        basic[10] = 2 | 8 << 4 | 0x2A << 8;
        // Where quad-enable is. The code 7 is reserved.
        basic[14] = 0xFF8F_FFFF
            | match self {
                Self::Is25lp128 => 2,
                Self::S25fl128l => 5,
                _ => 7,
            } << 20;
        basic[15] = u32::from(self.is_large()) << 24;
        let four_byte_table = self == Self::Sfdp64m;
        let mut area = b"SFDP".to_vec();
        area.extend([minor, 1, four_byte_table.into(), 0xFF]);
        area.extend([0x00, minor, 1, words, 0x30, 0, 0, 0xFF]);
        if four_byte_table {
            area.extend([0x84, 0, 1, 2, 0x70, 0, 0, 0xFF]);
        }
        area.resize(0x30, 0xFF);
        area.extend(basic[..words.into()].iter().flat_map(|word| word.to_le_bytes()));
        if four_byte_table {
            area.extend([0x43, 0x0A, 0, 0, 0x21, 0xFF, 0xDC, 0xFF]);
        }
        area
    }
}
