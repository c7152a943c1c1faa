//! The parts known by id. Each time is the longest of its family.

use super::opcode::{ERASE_4K, ERASE_4K_4B, ERASE_32K, ERASE_64K, ERASE_64K_4B};
use super::{Addressing, Family, JedecId, Part, THREE_BYTE_LIMIT};

const KIB: u32 = 1024;

/// A part with the usual three erases. A time of 0 leaves that erase out.
fn part(family: Family, size_code: u8, page_ms: u32, erase_ms: [u16; 3], chip_ms: u32) -> Part {
    // The code is the size's exponent, but it counts on from 0x19 to 0x20.
    let capacity = 1 << if size_code >= 0x20 { size_code - 6 } else { size_code };
    let mut part = Part::new(capacity).with_family(family).with_page(256, page_ms * 1000);
    let erases = [(4 * KIB, ERASE_4K), (32 * KIB, ERASE_32K), (64 * KIB, ERASE_64K)];
    for ((size, opcode), max_ms) in erases.into_iter().zip(erase_ms) {
        if max_ms != 0 {
            part = part.with_erase(size, opcode, max_ms);
        }
    }
    // Larger chips can take longer than start-up waits, and stacked dies lack the command.
    if capacity <= THREE_BYTE_LIMIT { part.with_chip_erase(chip_ms) } else { part }
}

pub fn find(id: JedecId) -> Option<Part> {
    Some(match id.0 {
        [0x1F, 0x47, 0x00 | 0x01] => part(Family::At25df, 0x16, 5, [200, 600, 950], 64_000),
        [0xEF, 0x40 | 0x60 | 0x70 | 0x80, size @ (0x14..=0x19 | 0x20)] => {
            part(Family::W25q, size, 5, [400, 1600, 2000], 200_000)
        }
        [0xC2, 0x28, size @ 0x10..=0x17] => {
            part(Family::Mx25r, size, 10, [240, 3000, 3500], 240_000)
        }
        // What `D8` erases depends on the address.
        [0xBF, 0x26, device @ (0x41..=0x43 | 0x51 | 0x53 | 0x54 | 0x58)] => {
            let size = match device {
                0x54 => 0x13,
                0x58 => 0x14,
                _ => 0x14 + (device & 0x0F),
            };
            part(Family::Sst26, size, 2, [25, 0, 0], 50)
        }
        // N25Q and MT25Q share ids, and only MT25Q erases 32 KiB.
        [0x20, 0xBA | 0xBB, size @ (0x16..=0x19 | 0x20..=0x22)] => {
            part(Family::Micron, size, 5, [800, 0, 3000], 250_000)
        }
        // M25P.
        [0x20, 0x20, size @ 0x14..=0x17] => part(Family::Generic, size, 5, [0, 0, 3000], 160_000),
        _ => return None,
    })
}

/// Whether the chip is one of Infineon's Semper parts, such as the S25HL-T. Their ECC forbids a
/// second write to a group of 16 bytes, which SFDP does not show.
pub fn forbids_small_writes(id: JedecId) -> bool {
    id.0[0] == 0x34
}

/// A listed part with the 4-byte opcodes in place of 4-byte mode. They have no 32 KiB erase.
pub fn with_four_byte_opcodes(mut part: Part) -> Part {
    for erase in &mut part.erases {
        match erase.opcode {
            ERASE_4K => erase.opcode = ERASE_4K_4B,
            ERASE_64K => erase.opcode = ERASE_64K_4B,
            _ => erase.size = 0,
        }
    }
    part.with_addressing(Addressing::FourByteOpcodes)
}
