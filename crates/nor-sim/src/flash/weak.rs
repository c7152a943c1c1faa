//! The bits that a power cut left neither programmed nor erased.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::Rng;

/// When a weak bit's value is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Redraw {
    EachBoot,
    EachRead,
}

#[derive(Clone, Copy, Default)]
struct WeakMasks {
    weak: u8,
    /// The weak bits that are drawn at each read too.
    unstable: u8,
}

#[derive(Clone)]
pub(super) struct WeakBits {
    by_address: BTreeMap<usize, WeakMasks>,
    /// Decides how unstable bits read.
    rng: Rng,
}

/// Weak bits often agree, or no long record would ever read as whole.
fn common_value(rng: &mut Rng) -> Option<u8> {
    rng.pick(&[Some(0x00), Some(0xFF), None]).copied().flatten()
}

impl WeakBits {
    pub fn new() -> Self {
        Self { by_address: BTreeMap::new(), rng: Rng::new(0) }
    }

    /// Each address in `range` that has had weak bits, and those that it still has.
    pub fn within(&self, range: Range<usize>) -> impl Iterator<Item = (usize, u8)> + '_ {
        self.by_address.range(range).map(|(&address, masks)| (address, masks.weak))
    }

    /// The bits at `address` that are drawn at each read.
    pub fn unstable(&self, address: usize) -> u8 {
        self.by_address.get(&address).map_or(0, |masks| masks.unstable)
    }

    pub fn any_unstable(&self, range: Range<usize>) -> bool {
        self.by_address.range(range).any(|(_, masks)| masks.unstable != 0)
    }

    /// Weakens the bits from `address` on that are in `touched` and not in `firm`.
    pub fn add(&mut self, address: usize, touched: &[u8], firm: &[u8], redraw: Redraw) {
        for (index, (touched, firm)) in touched.iter().zip(firm).enumerate() {
            if touched != firm {
                let masks = self.by_address.entry(address + index).or_default();
                masks.weak |= touched & !firm;
                if redraw == Redraw::EachRead {
                    masks.unstable |= touched & !firm;
                }
            }
        }
    }

    /// Makes firm the bits from `address` on that are set in `bits`.
    pub fn make_firm(&mut self, address: usize, bits: &[u8]) {
        for (&at, masks) in self.by_address.range_mut(address..address + bits.len()) {
            masks.weak &= !bits[at - address];
            masks.unstable &= masks.weak;
        }
    }

    /// Lets the unstable bits in `range` change only at a power-up from now on.
    pub fn stop_changing_on_read(&mut self, range: Range<usize>) {
        self.by_address.range_mut(range).for_each(|(_, masks)| masks.unstable = 0);
    }

    pub fn remove(&mut self, range: Range<usize>) {
        self.by_address.retain(|address, _| !range.contains(address));
    }

    pub fn draw_at_power_up(&mut self, bytes: &mut [u8], rng: &mut Rng) {
        let common = common_value(rng);
        for (&address, masks) in &self.by_address {
            let drawn = common.unwrap_or_else(|| rng.byte());
            bytes[address] = bytes[address] & !masks.weak | drawn & masks.weak;
        }
        self.rng = Rng::new(rng.u64());
    }

    pub fn draw_for_read(&mut self, bytes: &mut [u8], range: Range<usize>) {
        if self.by_address.is_empty() {
            return;
        }
        let common = common_value(&mut self.rng);
        for (&address, masks) in self.by_address.range(range) {
            let drawn = common.unwrap_or_else(|| self.rng.byte());
            bytes[address] = bytes[address] & !masks.unstable | drawn & masks.unstable;
        }
    }
}
