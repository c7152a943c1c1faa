//! Records that can be checked without remembering them.
//!
//! A record starts with its step and its boot. Its length and all its other bytes follow from those.

/// The bytes of the step and the boot.
const HEADER: usize = 8;

/// When a record was written. Both numbers count from 0.
#[derive(Clone, Copy)]
pub struct Position {
    pub step: u32,
    /// Only boots that added a record count.
    pub boot: u32,
}

/// How far the test has come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub steps: u32,
    pub boots: u32,
}

impl Progress {
    /// Takes in a record that was found.
    pub fn include(&mut self, position: Position) {
        self.steps = self.steps.max(position.step.saturating_add(1));
        self.boots = self.boots.max(position.boot.saturating_add(1));
    }
}

impl Position {
    /// The bytes of the record, which has more than [`HEADER`] and at most `max`.
    fn bytes(self, max: usize) -> impl Iterator<Item = u8> {
        let header = u64::from(self.boot) << 32 | u64::from(self.step);
        let mut random = fastrand::Rng::with_seed(header);
        let len = random.usize(HEADER + 1..=max);
        header
            .to_le_bytes()
            .into_iter()
            .chain(core::iter::repeat_with(move || random.u8(..)))
            .take(len)
    }

    /// Makes the record in `buffer`, whose length is the longest that it may have.
    pub fn record(self, buffer: &mut [u8]) -> &[u8] {
        let mut len = 0;
        for byte in self.bytes(buffer.len()) {
            buffer[len] = byte;
            len += 1;
        }
        &buffer[..len]
    }

    /// The position of `record`, if every byte is right. It was made in a buffer of `max` bytes.
    pub fn of(record: &[u8], max: usize) -> Option<Self> {
        let header = u64::from_le_bytes(*record.first_chunk()?);
        let position = Self { step: header as u32, boot: (header >> 32) as u32 };
        position.bytes(max).eq(record.iter().copied()).then_some(position)
    }
}
