//! The (V, A, M) rule.

use super::*;

/// Which magic each block holds: `true` is the inverted one.
fn magics(flash: &SimFlash) -> [bool; 2] {
    let image = flash.image();
    [4, BLOCK as usize + 4].map(|at| match u16::from_le_bytes([image[at], image[at + 1]]) {
        0x6C93 => false,
        0x936C => true,
        other => panic!("{other:#x} is no magic"),
    })
}

#[test]
fn the_state_repeats_after_four_writes() {
    let cycle = [(0, [true, false]), (1, [true, true]), (0, [false, true]), (1, [false, false])];
    let (flash, mut store) = fresh(chip(), CLASSIC);
    assert_eq!(magics(&flash), [false, false]);
    for (n, &(block, expected)) in cycle.iter().cycle().take(12).enumerate() {
        store.store(&[n as u8]).unwrap();
        assert_eq!(magics(&flash), expected);
        let mut mounted = reboot(&flash, CLASSIC, 0);
        assert_eq!(mounted.stats().unwrap().block_offset, block * BLOCK);
        assert_eq!(payload(&mut mounted), Some(vec![n as u8]));
    }
}

#[test]
fn all_nine_rows_choose_the_right_block_and_the_right_next_write() {
    // A block for each position and magic, whose payload is its own (A, M).
    let (flash, mut store) = fresh(chip(), CLASSIC);
    let mut blocks = std::collections::HashMap::new();
    for (a, m) in [(0, true), (1, true), (0, false), (1, false)] {
        store.store(&[a as u8, m.into()]).unwrap();
        blocks.insert((a, m), flash.image()[a * BLOCK as usize..][..BLOCK as usize].to_vec());
    }
    let (plain, inverted) = (Some(false), Some(true));
    for (held, current) in [
        ([None, None], None),
        ([plain, None], Some((0, false))),
        ([inverted, None], Some((0, true))),
        ([None, plain], Some((1, false))),
        ([None, inverted], Some((1, true))),
        ([plain, plain], Some((1, false))),
        ([plain, inverted], Some((0, false))),
        ([inverted, plain], Some((0, true))),
        ([inverted, inverted], Some((1, true))),
    ] {
        let flash = SimFlash::new(chip()).unwrap();
        for (a, m) in held.into_iter().enumerate() {
            m.inspect(|&m| flash.load(a as u32 * BLOCK, &blocks[&(a, m)]));
        }
        let Some((a, m)) = current else {
            assert_eq!(mount(&flash, CLASSIC).err(), Some(Error::NotFormatted));
            continue;
        };
        let mut store = reboot(&flash, CLASSIC, 0);
        assert_eq!(payload(&mut store), Some(vec![a as u8, m.into()]), "{held:?}");
        store.store(b"next").unwrap();
        assert_eq!((magics(&flash)[a], magics(&flash)[1 - a]), (m, m ^ (a == 1)), "{held:?}");
        assert_eq!(text(&mut reboot(&flash, CLASSIC, 0)), "next");
    }
}
