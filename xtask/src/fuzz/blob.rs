//! Test data that prints in one short line.

use nor_sim::Rng;

#[derive(Clone, Copy, Debug)]
enum Texture {
    Noise,
    Text,
    /// Indistinguishable from blank flash.
    Ones,
    Zeros,
    /// Blank but for a few bits.
    Sparse,
}

/// A recipe for some bytes.
#[derive(Clone, Copy)]
pub struct Blob {
    texture: Texture,
    len: usize,
    seed: u16,
}

impl Blob {
    /// `len` bytes of any texture.
    pub fn new(len: usize, rng: &mut Rng) -> Self {
        use Texture::{Noise, Ones, Sparse, Text, Zeros};
        let texture =
            [Noise, Noise, Noise, Text, Text, Text, Text, Ones, Zeros, Sparse][rng.below(10)];
        Self { texture, len, seed: rng.u64() as u16 }
    }

    /// Up to `max` bytes: mostly few, and sometimes none or exactly `max`.
    pub fn up_to(max: usize, rng: &mut Rng) -> Self {
        let len = match rng.below(24) {
            0 => 0,
            1 => max,
            2..=4 => rng.within(0..=max),
            _ => rng.within(0..=max.min(90)),
        };
        Self::new(len, rng)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn bytes(&self) -> Vec<u8> {
        let mut rng = Rng::new(self.seed.into());
        match self.texture {
            Texture::Noise => rng.bytes(self.len),
            Texture::Ones => vec![0xFF; self.len],
            Texture::Zeros => vec![0x00; self.len],
            Texture::Sparse => (0..self.len)
                .map(|_| if rng.one_in(40) { !(1 << rng.below(8)) } else { 0xFF })
                .collect(),
            Texture::Text => {
                const WORDS: [&[u8]; 4] = [b" coin accepted ", b" door=", b" temperature ", b";"];
                let mut text = Vec::with_capacity(self.len + 16);
                while text.len() < self.len {
                    text.extend(WORDS[rng.below(WORDS.len())]);
                    text.extend((0..rng.below(12)).map(|_| b'0' + rng.byte() % 10));
                }
                text.truncate(self.len);
                text
            }
        }
    }
}

impl std::fmt::Debug for Blob {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} B of {:?} #{}", self.len, self.texture, self.seed)
    }
}
