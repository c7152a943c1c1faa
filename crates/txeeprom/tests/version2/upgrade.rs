//! Moving a version 1 store to version 2.

use nor_sim::Rng;
use txeeprom::{ConfigError, Correction};

use super::*;

fn version_1(size: u32) -> (Part, Store) {
    let (part, mut store) = Part::with(size, Config::new());
    number_pages(&mut store);
    (part, store)
}

#[test]
fn an_upgrade_keeps_the_pages_on_every_page_size_and_a_second_one_writes_nothing() {
    for (size, page) in [(2048, 8), (32 << 10, 8), (2048, 16), (16 << 10, 32), (128 << 10, 32)]
        .into_iter()
        .chain([(32 << 10, 64), (64 << 10, 128), (256 << 10, 256)])
    {
        let sim = SimEeprom::new(size, page).unwrap();
        let mut store = Store::format(sim.clone(), .., Config::new(), memory()).unwrap();
        number_pages(&mut store);
        let mut store = store.upgrade(V2, 40).unwrap();
        let pages = store.pages();
        assert_eq!(condition(&mut store), Condition::Healthy);
        assert_numbered(&mut store, 0..pages);
        fill(&mut store, &[0], 9).unwrap();

        let before = sim.mutations();
        let mut store = Store::mount(sim.clone(), .., memory()).unwrap().upgrade(V2, 40).unwrap();
        assert_eq!((store.format_version(), sim.mutations()), (FormatVersion::V2, before));
        assert_eq!(value(&mut store, 0), Ok(9));
        assert_numbered(&mut store, 1..pages);
    }
}

#[test]
fn an_upgrade_that_cannot_keep_the_pages_in_use_writes_nothing() {
    let (part, _) = version_1(16 << 10);
    for (config, pages, error) in [
        (V2, 385, Error::InvalidPage { pages: 384 }),
        (V2.with_buffers(8), 1, Error::Config(ConfigError::Upgrade)),
        (Config::new(), 1, Error::Config(ConfigError::Upgrade)),
    ] {
        let upgrade = || assert_eq!(part.reboot().upgrade(config, pages).err(), Some(error));
        assert_eq!(part.cycles(upgrade), 0);
    }
}

#[test]
fn an_upgrade_does_not_bless_a_damaged_page() {
    for (correction, flipped) in
        [(Correction::OneBit, Ok(4)), (Correction::Off, Err(Error::InvalidRead { page: 4 }))]
    {
        let (part, mut store) = version_1(4096);
        part.sim.flip(part.home(3), 0x11);
        part.flip(part.home(4), 0);
        store.set_correction(correction);
        store.upgrade(V2, 40).unwrap();
        let mut store = part.reboot();
        assert_eq!(value(&mut store, 3), Err(Error::InvalidRead { page: 3 }));
        assert_eq!(value(&mut store, 4), flipped);
        assert_numbered(&mut store, 5..40);
    }
}

/// Between the attempts the store may be written to, in whichever version it has.
#[test]
fn faults_at_every_write_of_an_upgrade_and_of_its_repeats_lose_nothing() {
    use Fault::{BadRead, BusError, SilentFailure, SupplySag, TornPage, WeakPage};

    let (part, store) = version_1(2048);
    let saved = part.sim.snapshot();
    let writes = part.cycles(|| drop(store.upgrade(V2, 30).unwrap())) as usize;
    for seed in 0..3000 {
        part.sim.restore(&saved);
        let (mut rng, mut counter) = (Rng::new(seed), 0);
        for attempt in 0..3 {
            // The format page has the limit for a weak header that meets a second cut.
            let faults = [TornPage, TornPage, SupplySag, SilentFailure, BusError, BadRead];
            let fault = if seed % 3 == 0 { WeakPage } else { faults[rng.below(6)] };
            let store = part.mount(rng.u64()).unwrap();
            if fault != WeakPage || attempt == 0 {
                let reach = if matches!(fault, BusError | BadRead) { 400 } else { writes };
                part.arm(fault, rng.below(reach) as u32, rng.u64());
                let _ = store.upgrade(V2, 30);
                part.sim.end_sag();
            }
            let mut store = part.mount(rng.u64()).unwrap();
            assert_eq!(value(&mut store, 0), Ok(counter), "seed {seed}");
            assert_numbered(&mut store, 1..30);
            if rng.one_in(2) {
                counter += 1;
                fill(&mut store, &[0], counter).unwrap();
            }
        }
        part.mount(rng.u64()).unwrap().upgrade(V2, 30).unwrap();
        let mut store = part.mount(rng.u64()).unwrap();
        assert_eq!(
            (store.format_version(), value(&mut store, 0)),
            (FormatVersion::V2, Ok(counter))
        );
        assert_numbered(&mut store, 1..30);
    }
}
