//! What differs from maker to maker: protection and failure flags.

use super::bus::{Bus, Work};
use super::{DelayNs, Outcome, SpiDevice, flavor};
use crate::for_stores::bytes;
use crate::spi_nor::{Error, Family, Part, THREE_BYTE_LIMIT, opcode};

const AT25_FAILED: u8 = 1 << 5;
const W25Q_COMPLEMENT: u8 = 1 << 6;
const W25Q_BLOCK_LOCKS: u8 = 1 << 2;
const MX25R_PROGRAM_FAILED: u8 = 1 << 5;
const MX25R_ERASE_FAILED: u8 = 1 << 6;
const MICRON_PROTECTED: u8 = 1 << 1;
const MICRON_FAILED: u8 = 0b11 << 4;

/// The status bits that protect some of `part`.
fn protect_mask(part: &Part) -> u8 {
    match part.family {
        Family::At25df => 0x0C,
        Family::W25q if part.capacity <= THREE_BYTE_LIMIT => 0x1C,
        Family::Micron => 0x5C,
        Family::Sst26 => 0,
        Family::Generic | Family::W25q | Family::Mx25r => 0x3C,
    }
}

#[flavor]
impl<S: SpiDevice, D: DelayNs> Bus<S, D> {
    /// Whether a lock for each block stands in for the status bits. All are set at power-up.
    async fn has_block_locks(&mut self) -> Outcome<S, bool> {
        Ok(match self.family {
            Family::Sst26 => true,
            // Older parts have no third register, and leave the line floating.
            Family::W25q => {
                let third = self.register(opcode::READ_STATUS_3).await?;
                third != 0xFF && third & W25Q_BLOCK_LOCKS != 0
            }
            _ => false,
        })
    }

    /// Whether some of the chip is protected.
    pub async fn is_protected(&mut self, part: &Part) -> Outcome<S, bool> {
        if part.family == Family::Sst26 {
            // A bit for each 64 KiB, and 16 more for the small blocks at the ends.
            let mut locks = [0; 18];
            let len = (part.capacity >> 19) as usize + 2;
            self.receive(&[opcode::READ_BLOCK_PROTECTION], bytes::front_mut(&mut locks, len))
                .await?;
            return Ok(locks != [0; 18]);
        }
        if self.has_block_locks().await? {
            // Read the lock of the first 64 KiB. Its address has three bytes, or four in 4-byte mode.
            let mut lock = [0];
            let four = self.register(opcode::READ_STATUS_3).await? & 1 != 0;
            let header = [opcode::READ_BLOCK_LOCK, 0, 0, 0, 0];
            let len = if four && part.capacity > THREE_BYTE_LIMIT { 5 } else { 4 };
            self.receive(bytes::front(&header, len), &mut lock).await?;
            return Ok(lock[0] & 1 != 0);
        }
        Ok(self.register(opcode::READ_STATUS).await? & protect_mask(part) != 0
            || self.complement().await?.is_some())
    }

    /// A W25Q's second status register, if it inverts the protected range.
    async fn complement(&mut self) -> Outcome<S, Option<u8>> {
        if self.family != Family::W25q {
            return Ok(None);
        }
        let second = self.register(opcode::READ_STATUS_2).await?;
        Ok((second & W25Q_COMPLEMENT != 0).then_some(second))
    }

    /// Lifts all protection, and confirms it. Status registers wear, so they are
    /// written only if need be, and their other bits are kept.
    pub async fn unprotect(&mut self, part: &Part) -> Outcome<S> {
        if self.has_block_locks().await? {
            self.change_register(opcode::GLOBAL_UNLOCK, &[]).await?;
        }
        // An AT25DF's first write may only clear the bit that locks the others.
        for _ in 0..2 {
            if !self.is_protected(part).await? {
                return Ok(());
            }
            let status = self.register(opcode::READ_STATUS).await? & !protect_mask(part);
            let (value, len) = match part.family {
                Family::Sst26 => break,
                Family::At25df => ([0, 0], 1),
                // Writing one byte would clear the second register of older parts.
                Family::W25q => {
                    ([status, self.register(opcode::READ_STATUS_2).await? & !W25Q_COMPLEMENT], 2)
                }
                _ => ([status, 0], 1),
            };
            self.change_register(opcode::WRITE_STATUS, bytes::front(&value, len)).await?;
        }
        if self.is_protected(part).await? { Err(Error::Protected) } else { Ok(()) }
    }

    /// Whether the chip says that the work which ended in `status` failed.
    pub async fn has_failed(&mut self, status: u8, work: Work<'_>) -> Outcome<S, bool> {
        Ok(match self.family {
            Family::At25df => status & AT25_FAILED != 0,
            Family::Mx25r => {
                let flag = match work {
                    Work::Erase => MX25R_ERASE_FAILED,
                    Work::Program(_) => MX25R_PROGRAM_FAILED,
                };
                self.register(opcode::READ_SECURITY).await? & flag != 0
            }
            Family::Micron => {
                let flags = self.register(opcode::READ_FLAGS).await?;
                if flags & (MICRON_PROTECTED | MICRON_FAILED) != 0 {
                    self.command(opcode::CLEAR_FLAGS).await?;
                    self.command(opcode::WRITE_DISABLE).await?;
                }
                if flags & MICRON_PROTECTED != 0 {
                    return Err(Error::Protected);
                }
                flags & MICRON_FAILED != 0
            }
            _ => false,
        })
    }
}
