//! What differs from maker to maker: protection and failure flags.

use super::bus::{Bus, Idle, Work};
use super::{DelayNs, Outcome, SpiDevice, flavor};
use crate::for_stores::bytes;
use crate::spi_nor::quirks::{SecondStatus, Status, Unprotected};
use crate::spi_nor::{Error, Family, Part, THREE_BYTE_LIMIT, opcode};

const AT25_FAILED: u8 = 1 << 5;
const W25Q_BLOCK_LOCKS: u8 = 1 << 2;
const MX25R_PROGRAM_FAILED: u8 = 1 << 5;
const MX25R_ERASE_FAILED: u8 = 1 << 6;
const MICRON_PROTECTED: u8 = 1 << 1;
const MICRON_FAILED: u8 = 0b11 << 4;

/// The ways to write the status registers.
#[derive(Clone, Copy)]
enum StatusWrite {
    /// Both in one command, or the first on a chip that has no second.
    Together,
    FirstAlone,
    SecondAlone,
}

/// The writes to try, until the registers are right.
///
/// Writing the first register alone clears the second on many chips, so it is tried only on a
/// chip that has twice ignored a write of both, as a GD25Q64C does. An AT25DF needs two writes as
/// well: the first may only clear the bit that locks the others.
const STATUS_WRITES: [StatusWrite; 4] = [
    StatusWrite::Together,
    StatusWrite::Together,
    StatusWrite::FirstAlone,
    StatusWrite::SecondAlone,
];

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
        let found = self.status().await?;
        Ok(!Unprotected::new(found, part, self.quirks.second_status).matches(found))
    }

    /// Reads the status registers. What it gives may be written back, so it trusts no single read.
    async fn status(&mut self) -> Outcome<S, Status> {
        let (mut first, mut second) = ([0], [0]);
        self.receive_confirmed(&[opcode::READ_STATUS], &mut first).await?;
        let has_second = self.quirks.second_status != SecondStatus::Absent;
        if has_second {
            self.receive_confirmed(&[opcode::READ_STATUS_2], &mut second).await?;
        }
        Ok(Status { first: first[0], second: has_second.then_some(second[0]) })
    }

    /// Lifts all protection, and confirms it. Status registers wear, so they are
    /// written only if need be, and their other bits are kept.
    pub async fn unprotect(&mut self, part: &Part) -> Outcome<S> {
        if self.has_block_locks().await? {
            self.change_register(opcode::GLOBAL_UNLOCK, &[]).await?;
            return if self.is_protected(part).await? { Err(Error::Protected) } else { Ok(()) };
        }
        let (mut found, kind) = (self.status().await?, self.quirks.second_status);
        let wanted = Unprotected::new(found, part, kind);
        let Status { first, second } = wanted.status;
        let both = [first, second.unwrap_or(0)];
        for write in STATUS_WRITES {
            // A second register that cannot be read cannot be kept.
            if wanted.matches(found) || kind == SecondStatus::Present && second.is_none() {
                break;
            }
            let (opcode, value) = match write {
                StatusWrite::Together => {
                    (opcode::WRITE_STATUS, bytes::front(&both, 1 + usize::from(second.is_some())))
                }
                StatusWrite::FirstAlone if !wanted.first_matches(found) => {
                    (opcode::WRITE_STATUS, bytes::front(&both, 1))
                }
                StatusWrite::SecondAlone if !wanted.second_matches(found) => {
                    (opcode::WRITE_STATUS_2, bytes::after(&both, 1))
                }
                _ => continue,
            };
            self.change_register(opcode, value).await?;
            found = self.status().await?;
        }
        if wanted.matches(found) { Ok(()) } else { Err(Error::Protected) }
    }

    /// Whether the chip says that `work` failed, now that it is `idle`.
    pub async fn has_failed(&mut self, idle: &Idle, work: Work<'_>) -> Outcome<S, bool> {
        Ok(match self.family {
            Family::At25df => idle.status & AT25_FAILED != 0,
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
            _ => idle.was_halted,
        })
    }
}
