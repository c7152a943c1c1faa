//! What a chip's id tells the driver beyond its [`Part`](super::Part), and what follows from that
//! for its status registers. No I/O.

use super::{Family, JedecId, Part, THREE_BYTE_LIMIT, opcode};

// In the second status register.
const QUAD_ENABLE: u8 = 1 << 1;
const COMPLEMENT: u8 = 1 << 6;
/// LB1 to LB3, and SRP1. Writing a one to them can lock the chip for good. Writing a zero
/// leaves them as they are.
const LOCKS: u8 = 0b111 << 3 | 1;

/// What the opcode `35` reads.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum SecondStatus {
    /// Nothing that a status write touches. On many such chips `35` enters quad mode, in which
    /// they no longer answer, so it must not be sent.
    Absent,
    /// A register as on a W25Q, with quad-enable, the complement bit (CMP) and one-time locks.
    Present,
    /// That register or nothing. Reading it shows which.
    #[default]
    Unknown,
    /// Spansion's configuration register, which protects nothing. It is written back as it was
    /// read, because trying to clear one of its one-time bits is an error.
    Configuration,
}

#[derive(Clone, Copy, Default)]
pub struct Quirks {
    pub second_status: SecondStatus,
    /// For a chip that stays busy after a failure, the opcode that reads its failure flags.
    pub halt_flags: Option<u8>,
}

impl Quirks {
    /// `from_sfdp` counts only where the id and the family say nothing.
    pub fn of(id: JedecId, family: Family, from_sfdp: SecondStatus) -> Self {
        use SecondStatus::{Absent, Configuration, Present, Unknown};
        let (second_status, halt_flags) = match (family, id.0) {
            (Family::W25q, _) => (Present, None),
            _ if family != Family::Generic => (Absent, None),
            // S25FL-L.
            (_, [0x01, 0x60, _]) => (Present, Some(opcode::READ_SPANSION_STATUS_2)),
            // S25FL-S, S25FS-S and Semper.
            (_, [0x01, 0x20, 0x18] | [0x01, 0x02, 0x19 | 0x20] | [0x34, ..]) => {
                (Configuration, Some(opcode::READ_STATUS))
            }
            // GD25Q256 and larger have no complement bit, and write each register by itself.
            (_, [0xC8, 0x40, 0x19..=0xFF]) => (Absent, None),
            _ if from_sfdp != Unknown => (from_sfdp, None),
            // Macronix, ISSI, Micron, AMIC and ESMT.
            (_, [0xC2 | 0x9D | 0x2C | 0x37 | 0x8C, ..] | [0x20, 0x20 | 0xBA | 0xBB, _]) => {
                (Absent, None)
            }
            _ => (Unknown, None),
        };
        Self { second_status, halt_flags }
    }
}

/// The status registers that a write of the first can change.
#[derive(Clone, Copy)]
pub struct Status {
    pub first: u8,
    pub second: Option<u8>,
}

/// What to write to lift a chip's protection.
#[derive(Clone, Copy)]
pub struct Unprotected {
    pub status: Status,
    /// The bits of the first register that protect some of the chip.
    protect_bits: u8,
}

impl Unprotected {
    /// For a chip whose registers read as `found`.
    pub fn new(found: Status, part: &Part, kind: SecondStatus) -> Self {
        // A line that nothing drives reads as all ones or all zeros. If the zeros are a real
        // register's, a write of one byte has nothing to clear.
        let second = found.second.filter(|&second| match kind {
            SecondStatus::Unknown => second != 0 && second != 0xFF,
            _ => second != 0xFF,
        });
        let is_configuration = kind == SecondStatus::Configuration;
        let protect_bits = match part.family {
            Family::At25df => 0x0C,
            Family::Micron => 0x5C,
            // On these, bit 5 only chooses the end of the chip that is protected, or is a flag.
            _ if second.is_some() && (is_configuration || part.capacity <= THREE_BYTE_LIMIT) => {
                0x1C
            }
            _ => 0x3C,
        };
        // An AT25DF takes its other bits as commands.
        let first = if part.family == Family::At25df { 0 } else { found.first & !protect_bits };
        let cleared = if is_configuration { 0 } else { COMPLEMENT | LOCKS };
        Self { status: Status { first, second: second.map(|bits| bits & !cleared) }, protect_bits }
    }

    /// Whether the first register of `found` needs no write.
    pub fn first_matches(&self, found: Status) -> bool {
        found.first & self.protect_bits == 0
    }

    /// Whether the second register of `found` needs no write.
    pub fn second_matches(&self, found: Status) -> bool {
        let pair = self.status.second.zip(found.second);
        pair.is_none_or(|(wanted, found)| (wanted ^ found) & (COMPLEMENT | QUAD_ENABLE) == 0)
    }

    pub fn matches(&self, found: Status) -> bool {
        self.first_matches(found) && self.second_matches(found)
    }
}
