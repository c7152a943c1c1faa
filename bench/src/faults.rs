//! The peers under our power-fail harness, which checks the harness against code that is not ours.

use std::collections::BTreeMap;
use std::marker::PhantomData;
use std::process::Command;

use littlefs2::fs::Filesystem;
use littlefs2::io::Error as LfsError;
use nor_sim::{Effect, Fault, FlashConfig, Harness, Rng, SimFlash, Stop, Subject, block_on};
use rayon::prelude::*;

use crate::contenders::{littlefs, sequential};
use crate::report::markdown;

const SECTOR: usize = 1024;
const SECTORS: usize = 16;
const KEYS: usize = 4;
const SEEDS: u64 = 60;

/// Each row: its name, its faults, and whether work tears in address order.
const ROWS: &[(&str, &[Fault], bool)] = &[
    ("Cut between two bytes of a program or erase", &[Fault::TornProgram, Fault::TornErase], true),
    ("Torn program, any bits", &[Fault::TornProgram], false),
    ("Torn erase, any content", &[Fault::TornErase], false),
    ("Weak bits", &[Fault::WeakBits], false),
    ("Silent failure", &[Fault::SilentFailure], false),
    ("Bus error", &[Fault::BusError], true),
    ("Cancellation", &[Fault::Cancellation], true),
    ("Bit rot", &[Fault::BitRot], false),
];

/// A peer as a map from small numbers to bytes.
trait Peer: Sized {
    fn format(flash: SimFlash) -> Result<Self, Stop>;
    fn mount(flash: SimFlash) -> Result<Self, Stop>;
    fn put(&mut self, key: usize, value: &[u8]) -> Result<(), Stop>;
    fn get(&mut self, key: usize) -> Result<Vec<u8>, Stop>;
}

type Device = littlefs::Device<SECTOR, SECTORS>;

impl Peer for Filesystem<'static, Device> {
    fn format(flash: SimFlash) -> Result<Self, Stop> {
        Filesystem::format(&mut littlefs::Device::<SECTOR, SECTORS>(flash.clone()))
            .map_err(Stop::failed)?;
        littlefs::mount(littlefs::Device(flash)).map_err(Stop::failed)
    }

    fn mount(flash: SimFlash) -> Result<Self, Stop> {
        littlefs::mount(littlefs::Device(flash)).map_err(|error| {
            if error == LfsError::IO { Stop::failed(error) } else { Stop::Unformatted }
        })
    }

    fn put(&mut self, key: usize, value: &[u8]) -> Result<(), Stop> {
        self.write(&littlefs::path(key), value).map_err(Stop::failed)
    }

    /// Creating a file commits it empty, so an empty file counts as none.
    fn get(&mut self, key: usize) -> Result<Vec<u8>, Stop> {
        match self.read::<512>(&littlefs::path(key)) {
            Err(LfsError::NO_SUCH_ENTRY) => Ok(Vec::new()),
            other => other.map(|data| data.to_vec()).map_err(Stop::failed),
        }
    }
}

impl Peer for sequential::Map<SECTOR> {
    fn format(flash: SimFlash) -> Result<Self, Stop> {
        Self::mount(flash)
    }

    fn mount(flash: SimFlash) -> Result<Self, Stop> {
        Ok(sequential::open_map(&flash))
    }

    fn put(&mut self, key: usize, value: &[u8]) -> Result<(), Stop> {
        block_on(self.store_item(&mut [0; SECTOR], &(key as u8), &value))?.map_err(Stop::failed)
    }

    fn get(&mut self, key: usize) -> Result<Vec<u8>, Stop> {
        let mut buffer = [0; SECTOR];
        Ok(block_on(self.fetch_item::<&[u8]>(&mut buffer, &(key as u8)))?
            .map_err(Stop::failed)?
            .unwrap_or_default()
            .to_vec())
    }
}

struct Case<P> {
    faults: &'static [Fault],
    in_order: bool,
    peer: PhantomData<P>,
}

/// A key, a length and a seed.
type Op = (usize, usize, u64);
type Map = BTreeMap<usize, Vec<u8>>;

impl<P: Peer> Subject for Case<P> {
    type Device = SimFlash;
    type Store = P;
    type Op = Op;
    type Model = Map;
    type View = Map;

    /// The peers are held to none of the device's rules, only to what they read back.
    fn device(&self) -> SimFlash {
        let config = FlashConfig::new((SECTOR * SECTORS) as u32)
            .with_erase_size(SECTOR as u32)
            .with_writes_per_word(None);
        SimFlash::new(config.with_half_erased_allowed(true).with_tears_in_order(self.in_order))
            .unwrap()
    }

    fn faults(&self) -> Vec<Fault> {
        self.faults.to_vec()
    }

    fn format(&self, flash: SimFlash) -> Result<P, Stop> {
        P::format(flash)
    }

    fn mount(&self, flash: SimFlash) -> Result<P, Stop> {
        P::mount(flash)
    }

    fn apply(&self, peer: &mut P, &(key, len, seed): &Op) -> Result<Effect, Stop> {
        peer.put(key, &Rng::new(seed).bytes(len)).map(|()| Effect::Written)
    }

    fn observe(&self, peer: &mut P) -> Result<Map, Stop> {
        (0..KEYS).map(|key| Ok((key, peer.get(key)?))).collect()
    }

    fn empty(&self) -> Map {
        (0..KEYS).map(|key| (key, Vec::new())).collect()
    }

    fn generate(&self, _: &Map, rng: &mut Rng) -> Op {
        (rng.below(KEYS), rng.within(1..=300), rng.byte().into())
    }

    fn update(&self, model: &mut Map, &(key, len, seed): &Op) {
        model.insert(key, Rng::new(seed).bytes(len));
    }

    fn compare(&self, model: &Map, view: &Map) -> Result<(), String> {
        (0..KEYS)
            .find(|key| model[key] != view[key])
            .map_or(Ok(()), |key| Err(format!("value {key} differs")))
    }
}

fn verdict<P: Peer>(faults: &'static [Fault], in_order: bool) -> String {
    let mut injected = 0;
    for seed in 0..SEEDS {
        match Harness::new(seed).with_warm_up(2 + seed as usize * 4).run(&Case::<P> {
            faults,
            in_order,
            peer: PhantomData,
        }) {
            Ok(tally) => injected += tally.iter().map(|(_, count)| count).sum::<u64>(),
            Err(failure) => {
                eprintln!("{failure}");
                let kinds = [
                    ("no allowed state", "lost or wrong data"),
                    ("differs", "wrong data, unreported"),
                    ("not reported", "hides the error"),
                    ("panic", "panics or hangs"),
                ];
                return format!(
                    "no: {}",
                    kinds
                        .iter()
                        .find(|(clue, _)| failure.reason.contains(clue))
                        .map_or("later calls fail", |(_, kind)| kind)
                );
            }
        }
    }
    if injected == 0 { "does not apply".into() } else { format!("survives {injected}") }
}

/// Prints one verdict, and any failing scenario on standard error.
pub fn run_cell(cell: usize) {
    let (_, faults, in_order) = ROWS[cell / 2];
    print!(
        "{}",
        [verdict::<Filesystem<'static, Device>>, verdict::<sequential::Map<SECTOR>>][cell % 2](
            faults, in_order
        )
    );
}

pub fn run_all() -> anyhow::Result<()> {
    let cell = |cell: usize| {
        let output = Command::new(std::env::current_exe()?)
            .args(["--fault-cell", &cell.to_string()])
            .output()?;
        Ok(if output.status.success() {
            String::from_utf8(output.stdout)?
        } else {
            "no: crashes or hangs".into()
        })
    };
    let cells =
        (0..2 * ROWS.len()).into_par_iter().map(cell).collect::<anyhow::Result<Vec<_>>>()?;
    let rows = ROWS
        .iter()
        .zip(cells.chunks(2))
        .map(|((name, ..), cells)| [name.to_string(), cells[0].clone(), cells[1].clone()]);
    println!("{}", markdown(["Fault", "littlefs", "sequential-storage"], rows));
    Ok(())
}
