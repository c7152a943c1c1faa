//! One frame, which is the unit of every program, every checksum and every correction.
//!
//! ```text
//! | role: 2 bits, length: 6 | ones in the body: 5 bits, kind: 3 | body: 0 to 58 B | CRC-32C |
//! ```

use nor_hal::for_stores::{Aligned, Crc32c, ERASED, bytes};

use crate::change::Change;
use crate::key::KeyRef;

/// The most bytes in a frame, which is a whole number of words of every size.
pub(crate) const MAX_FRAME: u32 = 64;

/// The bytes of a frame that are not its body.
pub(crate) const FRAME_OVERHEAD: u32 = 6;

pub(super) const MAX_BODY: u32 = MAX_FRAME - FRAME_OVERHEAD;

const BODY_AT: usize = 2;
const LENGTH_MASK: u8 = 0x3F;
const ROLE_SHIFT: u32 = 6;
const KIND_MASK: u8 = 7;
const ONES_SHIFT: u32 = 3;

/// The kinds of frame. One of the first three, with or without `REMOVAL`, starts an entry.
mod kind {
    pub const SHORT_NUMBER: u8 = 0;
    pub const LONG_NUMBER: u8 = 1;
    pub const NAME: u8 = 2;
    pub const CONTROL: u8 = 3;
    pub const REMOVAL: u8 = 4;
    pub const CONTINUATION: u8 = 7;
}

/// What a frame does for the write that it belongs to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It counts once a commit follows it.
    Pending = 0,
    /// It commits itself and all the frames before it.
    Commit = 1,
    /// A commit that says again what the frame just before it said.
    Repeat = 2,
    /// It is a sector's header.
    Header = 3,
}

/// A frame in RAM. Only [`finish`](Self::finish) makes it ready for flash.
#[derive(Clone)]
pub(crate) struct Frame(pub Aligned<{ MAX_FRAME as usize }>);

impl Frame {
    pub const fn blank() -> Self {
        Self(Aligned::erased())
    }

    /// Begins a checkpoint, or with a body a header.
    pub fn begin_control(&mut self) {
        self.begin(kind::CONTROL);
    }

    pub fn begin_continuation(&mut self) {
        self.begin(kind::CONTINUATION);
    }

    /// Begins the entry for `change` with its key. The value is left to [`push`](Self::push).
    pub fn begin_entry(&mut self, change: &Change<'_>) {
        let removal = if change.value.is_none() { kind::REMOVAL } else { 0 };
        match change.key {
            KeyRef::Number(number) => {
                let len = key_len(change.key) as usize;
                self.begin(removal | if len == 2 { kind::SHORT_NUMBER } else { kind::LONG_NUMBER });
                self.push(bytes::front(&number.to_le_bytes(), len));
            }
            KeyRef::Name(name) => {
                self.begin(removal | kind::NAME);
                self.push(&[name.len() as u8]);
                self.push(name);
            }
        }
    }

    fn begin(&mut self, kind: u8) {
        (self.0.0[0], self.0.0[1]) = (0, kind);
    }

    /// Adds as much of `more` to the body as fits, and returns the rest.
    #[inline(never)]
    pub fn push<'a>(&mut self, more: &'a [u8]) -> &'a [u8] {
        let len = self.body_len();
        let room = bytes::after_mut(&mut self.0.0[BODY_AT..][..MAX_BODY as usize], len);
        let count = bytes::copy(room, more);
        self.0.0[0] += count as u8;
        bytes::after(more, count)
    }

    /// Sets the role, the checks and the padding. `salt` comes from [`Shape::salt`](super::Shape).
    #[inline(never)]
    pub fn finish(&mut self, role: Role, salt: u32) {
        self.0.0[0] = self.body_len() as u8 | (role as u8) << ROLE_SHIFT;
        self.0.0[1] = self.kind() | self.ones() << ONES_SHIFT;
        let (crc, end) = (self.crc(salt), BODY_AT + self.body_len());
        let rest = bytes::after_mut(&mut self.0.0, end);
        rest.fill(ERASED);
        bytes::copy(rest, &crc.to_le_bytes());
    }

    fn body_len(&self) -> usize {
        (self.0.0[0] & LENGTH_MASK).into()
    }

    /// Its length without padding.
    pub fn len(&self) -> u32 {
        self.body_len() as u32 + FRAME_OVERHEAD
    }

    pub fn body(&self) -> &[u8] {
        bytes::front(&self.0.0[BODY_AT..], self.body_len())
    }

    fn kind(&self) -> u8 {
        self.0.0[1] & KIND_MASK
    }

    pub fn has_role(&self, role: Role) -> bool {
        self.0.0[0] >> ROLE_SHIFT == role as u8
    }

    pub fn commits(&self) -> bool {
        self.has_role(Role::Commit) || self.has_role(Role::Repeat)
    }

    /// Whether a continuation follows it.
    pub fn is_full(&self) -> bool {
        self.len() == MAX_FRAME
    }

    pub fn is_control(&self) -> bool {
        self.kind() == kind::CONTROL
    }

    pub fn is_continuation(&self) -> bool {
        self.kind() == kind::CONTINUATION
    }

    /// If it starts an entry: the key, and the part of the value that this frame holds.
    #[inline(never)]
    pub fn entry(&self) -> Option<Change<'_>> {
        let (key, value) = match (self.kind() & !kind::REMOVAL, self.body()) {
            (kind::SHORT_NUMBER, [a, b, value @ ..]) => {
                (KeyRef::Number(u16::from_le_bytes([*a, *b]).into()), value)
            }
            (kind::LONG_NUMBER, [a, b, c, d, value @ ..]) => {
                (KeyRef::Number(u32::from_le_bytes([*a, *b, *c, *d])), value)
            }
            (kind::NAME, [len, rest @ ..]) => {
                let (name, value) = rest.split_at_checked((*len).into())?;
                (Some(KeyRef::Name(name)).filter(|key| key.is_valid())?, value)
            }
            _ => return None,
        };
        Some(Change { key, value: (self.kind() & kind::REMOVAL == 0).then_some(value) })
    }

    /// Whether it starts an entry of `key`.
    #[inline(never)]
    pub fn has_key(&self, key: &KeyRef<'_>) -> bool {
        self.entry().is_some_and(|entry| entry.key == *key)
    }

    /// The number of one bits in the body, modulo 32.
    #[inline(never)]
    fn ones(&self) -> u8 {
        (self.body().iter().map(|byte| byte.count_ones()).sum::<u32>() % 32) as u8
    }

    #[inline(never)]
    fn crc(&self, salt: u32) -> u32 {
        Crc32c::resume(salt).update(bytes::front(&self.0.0, BODY_AT + self.body_len())).value()
    }

    /// The bits in which the stored CRC is wrong. `None` if the frame is longer than `room`.
    #[inline(never)]
    fn syndrome(&self, salt: u32, room: usize) -> Option<u32> {
        let stored = bytes::after(bytes::front(&self.0.0, room), BODY_AT + self.body_len());
        Some(u32::from_le_bytes(*stored.first_chunk()?) ^ self.crc(salt))
    }

    /// Whether the first `room` bytes start with a frame that passes its CRC.
    pub fn is_intact(&self, salt: u32, room: usize) -> bool {
        self.syndrome(salt, room) == Some(0)
    }

    /// Looks for one bit whose flip makes the frame intact, flips it, and returns whether there
    /// was one.
    #[inline(never)]
    pub fn correct(&mut self, salt: u32, room: usize) -> bool {
        // A wrong bit in the length moves the CRC, so those bits are simply tried.
        let suspects = (0..ROLE_SHIFT).chain(self.wrong_bit(salt, room));
        for bit in suspects {
            self.flip(bit);
            if self.is_intact(salt, room) && self.0.0[1] >> ONES_SHIFT == self.ones() {
                return true;
            }
            self.flip(bit);
        }
        false
    }

    /// The one bit that accounts for the syndrome, counted from the start of the frame.
    ///
    /// The last bit of a frame is the top bit of its CRC. A wrong bit that is one place earlier
    /// has passed through one more step of the CRC's register.
    fn wrong_bit(&self, salt: u32, room: usize) -> Option<u32> {
        const REFLECTED_POLYNOMIAL: u32 = 0x82F6_3B78;
        let (syndrome, mut effect) = (self.syndrome(salt, room)?, 1 << 31);
        (0..8 * self.len()).rev().find(|_| {
            let is_found = effect == syndrome;
            effect = effect >> 1 ^ if effect & 1 == 0 { 0 } else { REFLECTED_POLYNOMIAL };
            is_found
        })
    }

    fn flip(&mut self, bit: u32) {
        self.0.0[(bit / 8 % MAX_FRAME) as usize] ^= 1 << (bit % 8);
    }
}

/// The bytes that `key` takes in a frame.
pub(super) fn key_len(key: KeyRef<'_>) -> u32 {
    match key {
        KeyRef::Number(0..=0xFFFF) => 2,
        KeyRef::Number(_) => 4,
        KeyRef::Name(name) => 1 + name.len() as u32,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_flipped_bit_is_corrected_and_no_two_are_taken_for_one() {
        for len in [0, 1, 30, 56] {
            let value: [u8; 56] = core::array::from_fn(|index| (index * 73) as u8);
            let mut frame = Frame::blank();
            frame.begin_entry(&Change { key: KeyRef::Number(9), value: Some(&[]) });
            frame.push(&value[..len]);
            frame.finish(Role::Commit, 77);
            for bit in 0..8 * frame.len() {
                let mut damaged = frame.clone();
                damaged.flip(bit);
                let mut worse = damaged.clone();
                assert!(!damaged.is_intact(77, 64) && damaged.correct(77, 64));
                assert_eq!(damaged.0.0, frame.0.0);
                worse.flip((bit * 7 + 1) % (8 * frame.len()));
                assert!(!worse.is_intact(77, 64) && !worse.correct(77, 64));
            }
        }
    }
}
