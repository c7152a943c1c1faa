//! Mounts, reads and writes arbitrary norfat images.
#![no_main]

use std::sync::LazyLock;

use nor_sim::FlashConfig;
use norfat::Config;
use norfat::blocking::NorFat;
use norkit_fuzz::{Input, base};

static BASES: LazyLock<Vec<(FlashConfig, Vec<u8>)>> = LazyLock::new(|| {
    let build = |(word, blocks, rounds): (u32, u32, usize)| {
        base(FlashConfig::new(blocks * 512).with_erase_size(512).with_word_size(word), |flash| {
            let fs = NorFat::format(flash, .., Config::new(), vec![0; 400]).unwrap();
            for n in 0..rounds {
                fs.write(["a", "b", "c"][n % 3], &vec![n as u8; n * 277 % 1200]).unwrap();
                fs.maintain().unwrap();
            }
        })
    };
    [(1, 16, 2), (1, 28, 9), (8, 28, 7)].map(build).into()
});

libfuzzer_sys::fuzz_target!(|input: Input| {
    let Ok(fs) = NorFat::mount(input.flash(&BASES), .., vec![0; 400]) else { return };
    let _ = fs.check();
    let mut listing = fs.list("");
    while let Ok(Some(entry)) = listing.next_entry() {
        let _ = fs.read(entry.name(), &mut [0; 2000]);
    }
    let reader = fs.open("a");
    let _ = fs.append("b").and_then(|mut writer| writer.write_all(&[1; 700]).and(writer.close()));
    let _ = fs.rename("c", "a");
    for _ in 0..6 {
        let _ = fs.maintain();
    }
    let _ = reader.map(|mut reader| reader.read(&mut [0; 600]));
    let _ = fs.stats().map(|stats| fs.write("d", &vec![2; stats.free as usize]));
    let _ = fs.remove("b");
    let _ = fs.wipe();
});
