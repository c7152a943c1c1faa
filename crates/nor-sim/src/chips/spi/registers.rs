//! Status, protection and failure flags, as each maker has them.

use std::ops::Range;

use super::SpiModel::{
    self, At25df321a, Gd25q64c, Is25lp128, Mx25l12835f, Mx25r6435f, N25q256a, S25fl128l,
    Sst26vf032b,
};

/// SRP, SRWD or SPRL: with the WP pin, it freezes the status register.
const STATUS_PROTECT: u8 = 0x80;

/// SRP1, in the second status register. It freezes both, whatever the WP pin says.
const STATUS_LOCK: u8 = 0x01;

/// The bits of the second status register that can be set once, and never cleared.
const ONE_TIME_LOCKS: u8 = 0x38;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WorkKind {
    Program,
    Erase,
}

#[derive(Clone)]
pub(super) struct Registers {
    model: SpiModel,
    /// The three status registers, less the bits that are worked out when read.
    pub status: [u8; 3],
    pub write_enabled: bool,
    pub four_byte_mode: bool,
    /// Whether the chip expects commands on four lines, and so understands none.
    pub quad_mode: bool,
    /// The volatile locks of an AT25DF, an SST26, or a W25Q with WPS set.
    locked: bool,
    failed: Option<WorkKind>,
    refused: bool,
}

impl Registers {
    /// The state at power-up, from the non-volatile `status`.
    pub fn new(model: SpiModel, status: [u8; 3]) -> Self {
        let status = if matches!(model, At25df321a | Sst26vf032b) { [0; 3] } else { status };
        Self {
            model,
            status,
            write_enabled: false,
            four_byte_mode: model.is_winbond() && model.is_large() && status[2] & 0x02 != 0,
            quad_mode: false,
            locked: true,
            failed: None,
            refused: false,
        }
    }

    fn uses_locks(&self) -> bool {
        matches!(self.model, At25df321a | Sst26vf032b)
            || self.model.is_winbond() && self.status[2] & 0x04 != 0
    }

    /// Whether any of `range` is protected. All the block-protect bits cover the
    /// whole chip, and some of them its upper half.
    pub fn protects(&self, range: &Range<u32>) -> bool {
        if self.uses_locks() {
            return self.locked;
        }
        let (bits, capacity) = (self.model.protect_bits(), self.model.capacity());
        let edge = match self.status[0] & bits {
            0 => capacity,
            set if set == bits => 0,
            _ => capacity / 2,
        };
        let complement = self.model.has_second_status() && self.status[1] & 0x40 != 0;
        if complement { range.start < edge } else { range.end > edge }
    }

    /// Byte `index` of the register that `opcode` reads, if the part has one.
    pub fn read(&self, opcode: u8, index: usize, busy: bool, wp_pin: bool) -> Option<u8> {
        let bits = |set: bool, bits: u8| if set { bits } else { 0 };
        let failed = |program, erase| match self.failed {
            Some(WorkKind::Program) => program,
            Some(WorkKind::Erase) => erase,
            None => 0,
        };
        let status = self.status[0] | bits(busy, 0x01) | bits(self.write_enabled || busy, 0x02);
        let winbond = self.model.is_winbond();
        Some(match (opcode, self.model) {
            (0x05, At25df321a) => {
                status | bits(self.locked, 0x0C) | bits(!wp_pin, 0x10) | failed(0x20, 0x20)
            }
            (0x05, Sst26vf032b) => status | bits(busy, 0x80),
            (0x05, _) => status,
            (0x35, _) if self.model.has_second_status() => self.status[1],
            (0x15, _) if winbond => self.status[2] | bits(self.four_byte_mode, 0x01),
            (0x3D, _) if winbond && !busy => bits(self.locked, 0x01),
            (0x2B, Mx25r6435f) | (0x07, S25fl128l) => failed(0x20, 0x40),
            (0x70, N25q256a) => {
                bits(!busy, 0x80)
                    | failed(0x10, 0x20)
                    | bits(self.refused, 0x02)
                    | bits(self.four_byte_mode, 0x01)
            }
            (0x72, Sst26vf032b) if !busy && index < 10 => {
                bits(self.locked, if index < 2 { 0x55 } else { 0xFF })
            }
            _ => return None,
        })
    }

    /// Takes a write of the status register, and tells whether that makes the chip busy.
    pub fn write_status(&mut self, data: &[u8], wp_pin: bool) -> bool {
        let frozen = self.status[0] & STATUS_PROTECT != 0;
        let is_too_long = data.len() > 1 && matches!(self.model, Gd25q64c | Is25lp128);
        if self.is_frozen(wp_pin) || is_too_long || self.model == Sst26vf032b {
            return false;
        }
        if self.model == At25df321a {
            match data[0] & 0x3C {
                0x00 if !frozen => self.locked = false,
                0x3C if !frozen => self.locked = true,
                _ => {}
            }
            self.status[0] = data[0] & STATUS_PROTECT;
            return false;
        }
        self.status[0] = data[0] & 0xFC;
        match (self.model, data.get(1)) {
            (Mx25l12835f, Some(&configuration)) => self.status[1] = configuration,
            (Gd25q64c | S25fl128l, None) => {}
            // On Puya's parts and Winbond's older ones, one byte clears the second register.
            (model, second) if model.has_second_status() => {
                self.set_second(second.copied().unwrap_or(0));
            }
            _ => {}
        }
        true
    }

    /// As [`write_status`](Self::write_status), for the second register alone.
    pub fn write_second_status(&mut self, value: u8, wp_pin: bool) -> bool {
        let is_taken = !self.is_frozen(wp_pin);
        if is_taken {
            self.set_second(value);
        }
        is_taken
    }

    fn set_second(&mut self, value: u8) {
        self.status[1] = value | self.status[1] & ONE_TIME_LOCKS;
    }

    fn is_frozen(&self, wp_pin: bool) -> bool {
        wp_pin && self.status[0] & STATUS_PROTECT != 0
            || self.model.has_second_status() && self.status[1] & STATUS_LOCK != 0
    }

    /// Whether a failure keeps the chip busy until its flags are cleared.
    pub fn is_halted(&self) -> bool {
        self.model == S25fl128l && self.failed.is_some()
    }

    pub fn unlock(&mut self) {
        self.locked = false;
    }

    pub fn clear_flags(&mut self) {
        (self.failed, self.refused) = (None, false);
    }

    /// Notes how work ended. Micron's flags stay until they are cleared.
    pub fn note_end(&mut self, kind: WorkKind, failed: bool) {
        if failed || self.model != N25q256a {
            self.failed = failed.then_some(kind);
        }
    }

    pub fn note_refusal(&mut self, kind: WorkKind) {
        if matches!(self.model, Mx25r6435f | N25q256a | S25fl128l) {
            (self.failed, self.refused) = (Some(kind), true);
        }
        self.write_enabled = self.model.is_winbond() || matches!(self.model, N25q256a | S25fl128l);
    }
}
