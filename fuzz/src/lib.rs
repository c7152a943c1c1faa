//! What the image targets share: a real store's image, changed by the fuzzer.

use nor_sim::{Device, FlashConfig, SimFlash};

/// More device calls than this in one run is a hang.
pub const CALL_LIMIT: u64 = 20_000_000;

/// Which image to start from, and what to write over it. Enough patches give any image at all.
#[derive(Debug, arbitrary::Arbitrary)]
pub struct Input<'a> {
    base: u8,
    patches: Vec<(u16, &'a [u8])>,
}

impl Input<'_> {
    /// One of `bases`, and its image with the patches applied.
    pub fn patch<'b, T>(&self, bases: &'b [(T, Vec<u8>)]) -> (&'b T, Vec<u8>) {
        let (shape, image) = &bases[usize::from(self.base) % bases.len()];
        let mut image = image.clone();
        for (address, bytes) in &self.patches {
            let start = usize::from(*address) % image.len();
            image[start..].iter_mut().zip(*bytes).for_each(|(old, new)| *old = *new);
        }
        (shape, image)
    }

    /// The same, on a simulated flash.
    pub fn flash(&self, bases: &[(FlashConfig, Vec<u8>)]) -> SimFlash {
        let (config, image) = self.patch(bases);
        let flash = SimFlash::new(*config).unwrap();
        flash.load(0, &image);
        flash.limit_calls(CALL_LIMIT);
        flash
    }
}

/// The image that `fill` leaves on a new flash.
pub fn base(config: FlashConfig, fill: impl FnOnce(SimFlash)) -> (FlashConfig, Vec<u8>) {
    let flash = SimFlash::new(config).unwrap();
    fill(flash.clone());
    (config, flash.image())
}
