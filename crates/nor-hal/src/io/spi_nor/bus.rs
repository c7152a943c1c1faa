//! Single commands, and waiting for the chip.

use super::super::poll_timeout::PollTimeout;
use super::{DelayNs, Operation, Outcome, SpiDevice, flavor};
use crate::for_stores::bytes;
use crate::spi_nor::quirks::Quirks;
use crate::spi_nor::{Addressing, Error, Family, JedecId, opcode};

const BUSY: u8 = 1 << 0;
const WRITE_ENABLED: u8 = 1 << 1;
const MICRON_READY: u8 = 1 << 7;
const SPANSION_FAILED: u8 = 0b11 << 5;

/// Longer than any listed part takes to fall asleep or to wake.
const SLEEP_US: u32 = 100;

/// The longest write of a status register. Most parts take some 15 ms, and Spansion's far longer.
const STATUS_WRITE_US: u32 = 2_500_000;

/// How long a chip may seem busy before it counts as absent or stuck, if it was given no work.
const GRACE_US: u32 = 100_000;

/// The most bytes that [`Bus::receive_confirmed`] takes.
pub(super) const CONFIRMED_MAX: usize = 8;

/// An opcode, its address and its dummy byte.
pub(super) struct Header {
    bytes: [u8; Self::MAX_LEN],
    len: usize,
}

impl Header {
    pub const MAX_LEN: usize = 6;

    pub fn new(opcode: u8, address: u32, addressing: Addressing) -> Self {
        let [a, b, c, d] = address.to_be_bytes();
        if addressing != Addressing::ThreeByte {
            Self { bytes: [opcode, a, b, c, d, 0], len: 5 }
        } else {
            Self { bytes: [opcode, b, c, d, 0, 0], len: 4 }
        }
    }

    pub fn with_dummy_byte(self) -> Self {
        Self { len: self.len + 1, ..self }
    }

    pub fn bytes(&self) -> &[u8] {
        bytes::front(&self.bytes, self.len)
    }
}

/// A command that changes the chip's contents.
#[derive(Clone, Copy)]
pub(super) enum Work<'a> {
    Program(&'a [u8]),
    Erase,
}

/// What the driver waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    /// A program or erase.
    Cells,
    /// A write of a register.
    Register,
    /// Whatever a reset or an interrupted call left running.
    Leftover,
}

/// How a wait ended.
pub(super) struct Idle {
    pub status: u8,
    pub was_busy: bool,
    /// Whether the work failed, and the chip stayed busy until its flags were cleared.
    pub was_halted: bool,
}

pub(super) struct Bus<S, D> {
    pub spi: S,
    pub delay: D,
    pub family: Family,
    pub quirks: Quirks,
    /// The longest that the work in progress may take.
    pub work_max_us: u32,
}

#[flavor]
impl<S: SpiDevice, D: DelayNs> Bus<S, D> {
    pub async fn command(&mut self, opcode: u8) -> Outcome<S> {
        self.send(&[opcode], &[]).await
    }

    pub async fn send(&mut self, header: &[u8], data: &[u8]) -> Outcome<S> {
        let mut operations = [Operation::Write(header), Operation::Write(data)];
        let count = if data.is_empty() { 1 } else { 2 };
        self.spi.transaction(bytes::front_mut(&mut operations, count)).await.map_err(Error::Bus)
    }

    pub async fn receive(&mut self, header: &[u8], data: &mut [u8]) -> Outcome<S> {
        let mut operations = [Operation::Write(header), Operation::Read(data)];
        self.spi.transaction(&mut operations).await.map_err(Error::Bus)
    }

    /// As [`receive`](Self::receive), for a few bytes that must not rest on one read. If two
    /// reads differ, a third decides each bit.
    pub async fn receive_confirmed(&mut self, header: &[u8], data: &mut [u8]) -> Outcome<S> {
        let mut reads = [[0; CONFIRMED_MAX]; 2];
        for read in &mut reads {
            self.receive(header, bytes::front_mut(read, data.len())).await?;
        }
        let [first, second] = reads;
        if first != second {
            self.receive(header, data).await?;
        }
        for (third, (first, second)) in data.iter_mut().zip(first.iter().zip(&second)) {
            *third = first & second | *third & (first | second);
        }
        Ok(())
    }

    pub async fn register(&mut self, opcode: u8) -> Outcome<S, u8> {
        let mut value = [0];
        self.receive(&[opcode], &mut value).await?;
        Ok(value[0])
    }

    pub async fn check_present(&mut self) -> Outcome<S> {
        let mut id = [0; 3];
        self.receive(&[opcode::READ_ID], &mut id).await?;
        JedecId(id).answered().map(drop).ok_or(Error::Absent)
    }

    /// Whether a chip that is busy, with `status`, may stay so until its flags are cleared.
    async fn may_be_halted(&mut self, status: u8, awaited: Awaited) -> Outcome<S, bool> {
        let flags = match self.quirks.halt_flags {
            // A busy chip does not give its id, so start-up cannot know. To other chips the
            // command that clears the flags means nothing, or resumes suspended work.
            _ if awaited == Awaited::Leftover => return Ok(true),
            Some(opcode::READ_STATUS) => status,
            Some(opcode) => self.register(opcode).await?,
            None => 0,
        };
        Ok(flags & SPANSION_FAILED != 0)
    }

    async fn wait(&mut self, awaited: Awaited) -> Outcome<S, Idle> {
        let (mut timeout, mut was_halted) = (PollTimeout::new(self.work_max_us), false);
        loop {
            let status = self.register(opcode::READ_STATUS).await?;
            // Micron's stacked dies must be polled through their flags.
            if status & BUSY == 0
                && (self.family != Family::Micron
                    || self.register(opcode::READ_FLAGS).await? & MICRON_READY != 0)
            {
                return Ok(Idle { status, was_busy: timeout.waited_us() > 0, was_halted });
            }
            if status & BUSY != 0 && self.may_be_halted(status, awaited).await? {
                self.command(opcode::CLEAR_STATUS).await?;
                // Poll again at once, so that a refusal does not look like work.
                if !core::mem::replace(&mut was_halted, true) {
                    continue;
                }
            }
            // A line stuck high reads as busy, but a chip sets every bit only in a status
            // write. A line stuck low reads as a Micron that is not ready.
            let high = status == 0xFF;
            if high && awaited != Awaited::Register && timeout.waited_us() > GRACE_US
                || status == 0 && self.register(opcode::READ_ID).await? == 0
            {
                return Err(Error::Absent);
            }
            if !timeout.pause(&mut self.delay).await {
                return Err(if high { Error::Absent } else { Error::Timeout });
            }
        }
    }

    /// Wakes the chip and waits until it is idle, whatever state it is in.
    /// It is never reset: that would tear its work.
    pub async fn wait_until_idle(&mut self) -> Outcome<S> {
        // A dropped transfer can leave the chip selected, and it would take our
        // next bytes as more data to program. This deselects it with no clock.
        self.spi.transaction(&mut []).await.map_err(Error::Bus)?;
        self.delay.delay_us(SLEEP_US).await;
        self.command(opcode::WAKE).await?;
        self.delay.delay_us(SLEEP_US).await;
        self.wait(Awaited::Leftover).await?;
        self.work_max_us = GRACE_US;
        if self.family == Family::Micron {
            // Old failure flags would block the next write, or be blamed on it.
            self.command(opcode::CLEAR_FLAGS).await?;
        }
        Ok(())
    }

    /// Runs a command that changes the chip, to its end.
    pub async fn change(
        &mut self,
        header: &[u8],
        data: &[u8],
        awaited: Awaited,
        max_us: u32,
    ) -> Outcome<S, Idle> {
        self.command(opcode::WRITE_ENABLE).await?;
        let status = self.register(opcode::READ_STATUS).await?;
        if status & (BUSY | WRITE_ENABLED) != WRITE_ENABLED {
            if status == 0 || status == 0xFF {
                self.check_present().await?;
            }
            return Err(if status & BUSY == 0 { Error::Protected } else { Error::Timeout });
        }
        self.work_max_us = max_us;
        self.send(header, data).await?;
        let idle = self.wait(awaited).await?;
        if idle.status & WRITE_ENABLED != 0 {
            self.command(opcode::WRITE_DISABLE).await?;
        }
        Ok(idle)
    }

    pub async fn change_register(&mut self, opcode: u8, value: &[u8]) -> Outcome<S> {
        self.change(&[opcode], value, Awaited::Register, STATUS_WRITE_US).await.map(drop)
    }

    /// Enters or leaves 4-byte mode, which some chips do only when write-enabled.
    pub async fn switch_mode(&mut self, opcode: u8) -> Outcome<S> {
        self.command(opcode::WRITE_ENABLE).await?;
        self.command(opcode).await?;
        self.command(opcode::WRITE_DISABLE).await
    }
}
