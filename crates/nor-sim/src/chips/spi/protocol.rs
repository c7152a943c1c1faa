//! The chip's side of the bus, byte by byte.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use nor_hal::blocking::Flash;

use super::SpiModel::{self, Gd25q64c, Is25lp128, Mx25l12835f, Mx25r6435f, N25q256a, Sst26vf032b};
use super::array::{self, Work};
use super::registers::Registers;
use crate::chips::bus::Bus;
use crate::{Rng, SimError, SimFlash};

/// One byte at 50 MHz.
const BYTE_NS: u64 = 160;
const WAKE_NS: u64 = 35_000;
const PROGRAM_PAGE: u32 = 256;
const KIB: u32 = 1024;

/// What the data line reads while the chip does not drive it.
const FLOATING: u8 = 0xFF;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Command {
    Read,
    Sfdp,
    Program,
    /// The index 0, 1 or 2 selects an erase of 4, 32 or 64 KiB.
    Erase(usize),
    Other,
}

/// The layout of the bytes that start a command.
#[derive(Clone, Copy)]
struct CommandHeader {
    command: Command,
    address_bytes: usize,
    /// The length in bytes, including the opcode, the address and the dummy byte.
    len: usize,
}

pub(super) struct State {
    pub bus: Rc<RefCell<Bus>>,
    pub cells: SimFlash,
    pub model: SpiModel,
    /// The chip's address of the first cell.
    pub base: u32,
    pub id: [u8; 3],
    pub sfdp: Vec<u8>,
    pub first_status: [u8; 3],
    pub registers: Registers,
    pub wp_pin: bool,
    pub slow: bool,
    pub stuck: bool,
    /// What the data line reads, if the chip is not there.
    pub absent: Option<u8>,
    pub asleep: bool,
    awake_at_ns: u64,
    idle_at_ns: u64,
    work: Option<Work>,
    /// Whether the status has been read since the work began.
    polled: bool,
    /// Everything clocked in since the chip was selected.
    received: Vec<u8>,
    /// Whether a fault ended the transfer early.
    pub cut_short: bool,
}

impl State {
    pub fn new(model: SpiModel, cells: SimFlash, base: u32) -> Self {
        Self {
            bus: Bus::shared(),
            cells,
            model,
            base,
            id: model.id(),
            sfdp: model.sfdp(),
            first_status: [0; 3],
            registers: Registers::new(model, [0; 3]),
            wp_pin: false,
            slow: false,
            stuck: false,
            absent: None,
            asleep: false,
            awake_at_ns: 0,
            idle_at_ns: 0,
            work: None,
            polled: false,
            received: Vec::new(),
            cut_short: false,
        }
    }

    fn now_ns(&self) -> u64 {
        self.bus.borrow().now_ns
    }

    pub fn is_busy(&self) -> bool {
        self.stuck || self.registers.is_halted() || self.now_ns() < self.idle_at_ns
    }

    fn is_listening(&self) -> bool {
        self.absent.is_none()
            && !self.asleep
            && !self.registers.quad_mode
            && self.now_ns() >= self.awake_at_ns
    }

    /// Whether a cut in a command that starts with `opcode` has the same effect as a cut in the
    /// command before or after it, so that it need not be tried.
    pub fn adds_no_cut_point(&self, opcode: Option<u8>) -> bool {
        opcode.is_none_or(|opcode| {
            self.header(opcode).command == Command::Read
                || matches!(opcode, 0x04 | 0x06)
                || opcode == 0x30 && !self.registers.is_halted()
                || opcode == 0xB7 && self.registers.four_byte_mode
                || matches!(opcode, 0x05 | 0x07) && self.polled && self.is_busy()
        })
    }

    fn power_up(&mut self, status: [u8; 3]) {
        self.registers = Registers::new(self.model, status);
        (self.asleep, self.awake_at_ns, self.idle_at_ns, self.work) = (false, 0, 0, None);
        self.received.clear();
    }

    pub fn reset(&mut self) {
        self.power_up(self.first_status);
    }

    pub fn cut_power(&mut self, seed: u64) {
        if !self.is_busy() {
            // A broken rule is remembered by the cells.
            let _ = self.finish_work();
        }
        if let Some(work) = self.work.take() {
            work.tear(&mut self.cells, &mut Rng::new(seed));
        }
        self.cells.power_off();
        self.power_up(self.registers.status);
    }

    pub fn finish_work(&mut self) -> Result<(), SimError> {
        if let Some(work) = self.work.take() {
            let kept = work.finish(&mut self.cells)?;
            self.registers.note_end(work.kind(), !kept);
        }
        Ok(())
    }

    fn header(&self, opcode: u8) -> CommandHeader {
        let usual = if self.registers.four_byte_mode { 4 } else { 3 };
        let (large, writes) = (self.model.is_large(), self.model.has_four_byte_writes());
        let (command, address_bytes, dummy) = match opcode {
            0x03 => (Command::Read, usual, 0),
            0x0B => (Command::Read, usual, 1),
            0x13 if large => (Command::Read, 4, 0),
            0x0C if large => (Command::Read, 4, 1),
            0x5A => (Command::Sfdp, if self.model.is_winbond() { 3 } else { usual }, 1),
            0x02 => (Command::Program, usual, 0),
            0x12 if writes => (Command::Program, 4, 0),
            0x20 => (Command::Erase(0), usual, 0),
            0x21 if writes => (Command::Erase(0), 4, 0),
            0x52 if !matches!(self.model, Sst26vf032b | N25q256a) => (Command::Erase(1), usual, 0),
            0xD8 => (Command::Erase(2), usual, 0),
            0xDC if writes => (Command::Erase(2), 4, 0),
            0x3D => (Command::Other, usual, 0),
            _ => (Command::Other, 0, 0),
        };
        CommandHeader { command, address_bytes, len: 1 + address_bytes + dummy }
    }

    fn address(&self, header: CommandHeader) -> u32 {
        let bytes = &self.received[1..=header.address_bytes];
        bytes.iter().fold(0, |address, &byte| address << 8 | u32::from(byte))
            % self.model.capacity()
    }

    /// Selects the chip, which first catches up with the time.
    pub fn select(&mut self) -> Result<(), SimError> {
        if !self.cells.is_powered() {
            return Err(SimError::PowerLoss);
        }
        if self.is_busy() { Ok(()) } else { self.finish_work() }
    }

    /// Clocks `bytes` in.
    pub fn send(&mut self, bytes: &[u8]) {
        self.received.extend_from_slice(bytes);
    }

    /// Clocks `bytes` in, and replaces them with what the chip clocks out.
    pub fn exchange(&mut self, bytes: &mut [u8]) -> Result<(), SimError> {
        let before = self.received.len();
        self.received.extend_from_slice(bytes);
        bytes.fill(self.absent.unwrap_or(FLOATING));
        let Some(&opcode) = self.received.first() else { return Ok(()) };
        let header = self.header(opcode);
        if !self.is_listening() || self.received.len() <= header.len {
            return Ok(());
        }
        let (index, answer) =
            (before.saturating_sub(header.len), &mut bytes[header.len.saturating_sub(before)..]);
        let (busy, address) = (self.is_busy(), self.address(header));
        if header.command == Command::Read {
            return if busy { Ok(()) } else { self.read(address + index as u32, answer) };
        }
        self.polled |= opcode == 0x05;
        for (index, byte) in (index..).zip(answer) {
            let known = match header.command {
                Command::Sfdp if !busy => self.sfdp.get(address as usize + index).copied(),
                _ if opcode == 0x9F && !busy => self.id.get(index).copied(),
                _ => self.registers.read(opcode, index, busy, self.wp_pin),
            };
            *byte = known.unwrap_or(FLOATING);
        }
        Ok(())
    }

    fn read(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), SimError> {
        let capacity = self.model.capacity();
        let (mut address, mut rest) = (address % capacity, bytes);
        while !rest.is_empty() {
            let (piece, tail) = rest.split_at_mut(rest.len().min((capacity - address) as usize));
            array::read(&mut self.cells, address.wrapping_sub(self.base), piece)?;
            (address, rest) = (0, tail);
        }
        Ok(())
    }

    /// Deselects the chip, which is when it acts.
    pub fn deselect(&mut self) {
        let opcode = self.received.first().copied();
        if self.asleep && (opcode == Some(0xAB) || self.model == Mx25r6435f) {
            (self.asleep, self.awake_at_ns) = (false, self.now_ns() + WAKE_NS);
        }
        let acts = self.is_listening() && !self.is_busy();
        if self.is_listening() && self.registers.is_halted() && self.received == [0x30] {
            self.registers.clear_flags();
        }
        self.bus.borrow_mut().now_ns += BYTE_NS * self.received.len() as u64;
        if let (true, Some(opcode)) = (acts, opcode) {
            self.execute(opcode);
        }
        self.received.clear();
    }

    fn execute(&mut self, opcode: u8) {
        let header = self.header(opcode);
        let Some(data_len) = self.received.len().checked_sub(header.len) else { return };
        let (address, enabled) = (self.address(header), self.registers.write_enabled);
        let times = self.model.times()[usize::from(self.slow)];
        let status_write_us = self.model.status_write_times()[usize::from(self.slow)];
        match (header.command, opcode, data_len) {
            (Command::Program, _, 1..) if enabled => {
                let work = self.page_program(address, &self.received[header.len..]);
                // A short program is quicker, as far as an eighth of a page's time.
                let busy_us = times.page * data_len.clamp(32, 256) as u64 / 256;
                self.start(work, address..address + 1, busy_us);
            }
            (Command::Erase(index), _, 0) if enabled => {
                let size = self.erase_size(index, address);
                let from = address / size * size;
                let start = from.wrapping_sub(self.base);
                let work = Work::Erase(start..start.wrapping_add(size));
                self.start(work, from..from + size, times.erase[index]);
            }
            (_, 0xC7 | 0x60, 0) if enabled => {
                let work = Work::Erase(0..self.cells.geometry().capacity);
                self.start(work, 0..self.model.capacity(), times.chip);
            }
            (_, 0x01, 1..) if enabled => {
                self.registers.write_enabled = false;
                if self.registers.write_status(&self.received[1..], self.wp_pin) {
                    self.stay_busy(status_write_us);
                }
            }
            (_, 0x31, 1) if enabled && self.model == Gd25q64c => {
                self.registers.write_enabled = false;
                if self.registers.write_second_status(self.received[1], self.wp_pin) {
                    self.stay_busy(status_write_us);
                }
            }
            (_, 0x35, _) if matches!(self.model, Is25lp128 | Mx25l12835f) => {
                self.registers.quad_mode = true;
            }
            (_, 0x98, 0) if enabled && (self.model.is_winbond() || self.model == Sst26vf032b) => {
                self.registers.unlock();
            }
            (_, 0xB7 | 0xE9, 0) if self.model.is_large() && (enabled || self.model != N25q256a) => {
                self.registers.four_byte_mode = opcode == 0xB7;
            }
            (_, 0x06 | 0x04, 0) => self.registers.write_enabled = opcode == 0x06,
            (_, 0x50, 0) if self.model == N25q256a => self.registers.clear_flags(),
            (_, 0xB9, 0) if self.model != Sst26vf032b => self.asleep = true,
            _ => {}
        }
    }

    fn erase_size(&self, index: usize, address: u32) -> u32 {
        let from_an_end = address.min(self.model.capacity() - 1 - address) / KIB;
        KIB * match (self.model, index, from_an_end) {
            (Sst26vf032b, 2, ..32) => 8,
            (Sst26vf032b, 2, ..64) => 32,
            _ => [4, 32, 64][index],
        }
    }

    /// The last 256 bytes of `data` count, wrapped within the page of `address`.
    fn page_program(&self, address: u32, data: &[u8]) -> Work {
        let dropped = data.len().saturating_sub(PROGRAM_PAGE as usize);
        let (page, within) =
            (address / PROGRAM_PAGE * PROGRAM_PAGE, (address + dropped as u32) % PROGRAM_PAGE);
        let data = &data[dropped..];
        let (head, wrapped) = data.split_at(data.len().min((PROGRAM_PAGE - within) as usize));
        let runs = [(page + within, head), (page, wrapped)]
            .map(|(address, run)| (address.wrapping_sub(self.base), run.to_vec()));
        // Ones change no cell, and no store could tell that such a command was begun.
        let leaves_a_trace = |(address, run): &(u32, Vec<u8>)| {
            !(nor_hal::for_stores::is_erased(run)
                || self.cut_short && array::holds(&self.cells, *address, run))
        };
        Work::Program(runs.into_iter().filter(leaves_a_trace).collect())
    }

    fn start(&mut self, work: Work, range: Range<u32>, busy_us: u64) {
        self.registers.write_enabled = false;
        if self.registers.protects(&range) {
            return self.registers.note_refusal(work.kind());
        }
        self.work = Some(work);
        self.stay_busy(busy_us);
    }

    fn stay_busy(&mut self, busy_us: u64) {
        (self.idle_at_ns, self.polled) = (self.now_ns() + 1000 * busy_us, false);
    }
}
