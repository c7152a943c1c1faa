//! Mounts, reads and writes arbitrary norkv images.
#![no_main]

use std::sync::LazyLock;

use nor_hal::blocking::Flash;
use nor_sim::{FlashConfig, SimFlash};
use norkit_fuzz::{Input, base};
use norkv::blocking::Kv;
use norkv::{IndexEntry, Transaction, WritePolicy};

const SECTOR: u32 = 512;

static BASES: LazyLock<Vec<(FlashConfig, Vec<u8>)>> = LazyLock::new(|| {
    // The store has all the flash's sectors but `unused`, into which it can grow.
    let build = |(word, sectors, unused): (u32, u32, u32)| {
        let chip = FlashConfig::new(sectors * SECTOR).with_erase_size(SECTOR);
        base(chip.with_word_size(word), |flash| {
            let mut store = Kv::format(flash, ..(sectors - unused) * SECTOR, []).unwrap();
            for n in 0..14 {
                store.set(u32::from(n % 3) * 40_000, &vec![n; usize::from(n) * 5]).unwrap();
            }
            commit(&mut store).unwrap();
        })
    };
    [(1, 2, 0), (8, 2, 0), (4, 4, 0), (32, 3, 0), (4, 4, 2)].map(build).into()
});

fn commit(
    store: &mut Kv<SimFlash, impl AsMut<[IndexEntry]>>,
) -> Result<(), norkv::Error<nor_sim::SimError>> {
    let mut buffer = [0; 100];
    let mut transaction = Transaction::new(&mut buffer);
    transaction.set("name", b"value").remove(0).set(7, b"");
    store.commit(transaction)
}

fn exercise(flash: SimFlash, index: &mut [IndexEntry], policy: WritePolicy) {
    let sectors = flash.image();
    sectors.chunks(SECTOR as usize).for_each(|sector| _ = norkv::probe(sector));
    let whole = 0..flash.geometry().capacity;
    let Ok(mut store) = Kv::mount_or_grow(flash, whole, 0..2 * SECTOR, index) else { return };
    store.set_write_policy(policy);
    let mut buffer = [0; SECTOR as usize];
    for _ in 0..2 {
        let _ = store.check();
        let (mut entries, mut found) = (store.entries(), Vec::new());
        while let Ok(Some(entry)) = entries.next() {
            let _ = entries.value(&mut buffer);
            found.push(entry);
        }
        for entry in &found {
            let _ = store.get(entry.key(), &mut buffer[..16]);
        }
        let _ = found.first().map(|entry| store.remove(entry.key()));
        let _ = commit(&mut store);
        let _ = store.maintain();
        if let Ok(Some(free)) = store.stats().map(|stats| stats.free) {
            let _ = store.set(1, &vec![7; free]);
        }
        let _ = store.remove(1);
        let _ = store.import().and_then(|mut import| import.set(2, &[2; 90]).and(import.commit()));
        let _ = store.wipe();
    }
    let _ = store.seal();
    let _ = store.clear();
}

libfuzzer_sys::fuzz_target!(|input: Input| {
    exercise(input.flash(&BASES), &mut [], WritePolicy::TrustBlank);
    exercise(input.flash(&BASES), &mut [IndexEntry::EMPTY; 3], WritePolicy::EraseFirst);
    exercise(input.flash(&BASES), &mut [IndexEntry::EMPTY; 16], WritePolicy::TrustBlank);
});
