//! The byte patterns that faults leave. Each depends only on its input and the random generator.

use nor_hal::for_stores::ERASED;

use crate::Rng;

/// One of the set bits of `bits`, as an index and a mask.
pub(crate) fn any_bit(bits: &[u8], rng: &mut Rng) -> Option<(usize, u8)> {
    let total: u32 = bits.iter().map(|byte| byte.count_ones()).sum();
    let mut nth = rng.below(total as usize) as u32;
    for (index, &byte) in bits.iter().enumerate() {
        match nth.checked_sub(byte.count_ones()) {
            Some(later) => nth = later,
            None => {
                let rest = (0..nth).fold(byte, |rest, _| rest & (rest - 1));
                return Some((index, rest & rest.wrapping_neg()));
            }
        }
    }
    None
}

/// Some subset of the set bits of `bits`: none and all included.
pub(crate) fn subset(bits: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut part = bits.to_vec();
    let edge = rng.below(bits.len());
    match rng.below(11) {
        0 => part.fill(0),
        1 => {}
        2 => part[edge..].fill(0),
        3 => {
            part[edge..].fill(0);
            if let Some(byte) = part.get_mut(edge) {
                *byte = bits[edge] & rng.byte();
            }
        }
        4 => part[..edge].fill(0),
        5 => {
            part.fill(0);
            if let Some((index, bit)) = any_bit(bits, rng) {
                part[index] = bit;
            }
        }
        6 => {
            if let Some((index, bit)) = any_bit(bits, rng) {
                part[index] ^= bit;
            }
        }
        7 => part.iter_mut().for_each(|byte| *byte &= rng.byte()),
        8 => part.iter_mut().for_each(|byte| *byte &= rng.byte() | rng.byte() | rng.byte()),
        9 => part.iter_mut().for_each(|byte| *byte &= rng.byte() & rng.byte() & rng.byte()),
        _ => part.iter_mut().filter(|_| rng.one_in(2)).for_each(|byte| *byte = 0),
    }
    part
}

/// As [`subset`], but never all of the bits, and often none.
pub(crate) fn proper_subset(bits: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut part = if rng.one_in(3) { vec![0; bits.len()] } else { subset(bits, rng) };
    if part == bits
        && let Some((index, bit)) = any_bit(bits, rng)
    {
        part[index] ^= bit;
    }
    part
}

/// Turns a sector's content into what a cut erase leaves.
pub(crate) fn tear_erase(sector: &mut [u8], rng: &mut Rng) {
    // Headers sit at either end of a sector, so the edges of the damage do too.
    let near = rng.below(sector.len().min(160));
    let edge = if rng.one_in(2) { near } else { sector.len() - near };
    match rng.below(8) {
        0 => {}
        1 => sector.fill(ERASED),
        2 | 3 => damage_as_cut_erase(&mut sector[edge..], rng),
        4 => damage_as_cut_erase(&mut sector[..edge], rng),
        5 => damage_as_cut_erase(sector, rng),
        6 => {
            let span = rng.span(sector.len());
            damage_as_cut_erase(&mut sector[span], rng);
        }
        _ => {
            for piece in sector.chunks_mut(4 << rng.below(5)) {
                if rng.one_in(2) {
                    damage_as_cut_erase(piece, rng);
                }
            }
        }
    }
}

fn damage_as_cut_erase(bytes: &mut [u8], rng: &mut Rng) {
    match rng.below(7) {
        0 | 1 => bytes.fill(ERASED),
        2 => bytes.fill(0),
        3 => rng.fill(bytes),
        4 => bytes.iter_mut().for_each(|byte| *byte |= rng.byte()),
        _ => {
            for _ in 0..=rng.below(4) {
                if let Some(byte) = bytes.get_mut(rng.below(bytes.len())) {
                    *byte ^= 1 << rng.below(8);
                }
            }
        }
    }
}

/// Turns an image into one that its store did not write.
pub(crate) fn make_foreign(image: &mut [u8], sector: usize, rng: &mut Rng) {
    match rng.below(8) {
        0 => image.fill(0),
        1 => rng.fill(image),
        2 => {
            let keep = rng.below(image.len());
            image[keep..].fill(ERASED);
        }
        3 | 4 => {
            // Whole sectors keep their checksums in the wrong place.
            for _ in 0..=rng.below(3) {
                let from = rng.below(image.len() / sector) * sector;
                let to = rng.below(image.len() / sector) * sector;
                image.copy_within(from..from + sector, to);
            }
        }
        _ => image.chunks_mut(sector).for_each(|sector| tear_erase(sector, rng)),
    }
}

/// Turns an EEPROM page into what a cut write leaves. `new` is the whole page as intended.
pub(crate) fn tear_eeprom_page(page: &mut [u8], new: &[u8], rng: &mut Rng) {
    let edge = rng.below(page.len());
    match rng.below(11) {
        0 => {}
        1 => page.copy_from_slice(new),
        2 => page.fill(ERASED),
        3 => page.fill(0),
        4 => rng.fill(page),
        5 => page[..edge].copy_from_slice(&new[..edge]),
        6 => page.iter_mut().zip(new).for_each(|(old, new)| *old ^= (*old ^ new) & rng.byte()),
        // One bit away from either version, which tempts error correction.
        7 | 8 => {
            if rng.one_in(2) {
                page.copy_from_slice(new);
            }
            page[edge] ^= 1 << rng.below(8);
        }
        _ => {
            for (old, &new) in page.iter_mut().zip(new) {
                *old = [*old, *old, new, new, ERASED, 0, rng.byte()][rng.below(7)];
            }
        }
    }
}

/// Turns what a read gave into what a disturbed bus delivers.
pub(crate) fn make_bad_read(bytes: &mut [u8], rng: &mut Rng) {
    let good = if rng.one_in(4) { rng.below(bytes.len()) } else { 0 };
    let bad = &mut bytes[good..];
    match rng.below(8) {
        0..=3 => bad.fill(ERASED),
        4 => bad.fill(0),
        5 => rng.fill(bad),
        _ => {
            if let Some(byte) = bad.get_mut(rng.below(bad.len())) {
                *byte ^= 1 << rng.below(8);
            }
        }
    }
}

/// Flips one bit, more often than not in a byte that is not `blank`.
pub(crate) fn rot(bytes: &mut [u8], blank: u8, rng: &mut Rng) {
    let mut address = rng.below(bytes.len());
    for _ in 0..rng.below(4) * 8 {
        if bytes[address] == blank {
            address = rng.below(bytes.len());
        }
    }
    bytes[address] ^= 1 << rng.below(8);
}
