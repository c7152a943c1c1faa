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

/// One row of the table.
#[derive(Clone, Copy)]
struct Row {
    name: &'static str,
    faults: &'static [Fault],
    /// Whether work tears in address order.
    in_order: bool,
    /// Whether the peer is mounted again after each failed write, as careful firmware would.
    remounts: bool,
    /// Whether the strict checks apply. Only they make pairs of faults, and demand that
    /// writing goes on beside a bad sector.
    strict: bool,
}

const fn row(name: &'static str, faults: &'static [Fault]) -> Row {
    Row { name, faults, in_order: false, remounts: false, strict: false }
}

const CUTS: &[Fault] = &[Fault::TornProgram, Fault::TornErase];
const ROT_AND_CUTS: &[Fault] = &[Fault::TornProgram, Fault::TornErase, Fault::AimedRot];

const ROWS: &[Row] = &[
    Row { in_order: true, ..row("Cut between two bytes of a program or erase", CUTS) },
    row("Torn program, any bits", &[Fault::TornProgram]),
    row("Torn erase, any content", &[Fault::TornErase]),
    row("Weak bits", &[Fault::WeakBits]),
    row("Unstable bits", &[Fault::UnstableBits]),
    row("Faint tear", &[Fault::FaintTear]),
    row("Silent failure", &[Fault::SilentFailure]),
    Row { remounts: true, ..row("Supply sag", &[Fault::SupplySag]) },
    Row { remounts: true, strict: true, ..row("Dead sector", &[Fault::DeadSector]) },
    Row { remounts: true, ..row("Bad read", &[Fault::BadRead]) },
    Row { in_order: true, ..row("Bus error", &[Fault::BusError]) },
    Row { in_order: true, ..row("Cancellation", &[Fault::Cancellation]) },
    row("Bit rot", &[Fault::BitRot]),
    Row { in_order: true, strict: true, ..row("Rot and a cut", ROT_AND_CUTS) },
];

/// A peer as a map from small numbers to bytes. Its errors all count as the driver's, so
/// that it is never judged by their kind.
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
            .map_err(Stop::device)?;
        littlefs::mount(littlefs::Device(flash)).map_err(Stop::device)
    }

    fn mount(flash: SimFlash) -> Result<Self, Stop> {
        littlefs::mount(littlefs::Device(flash)).map_err(|error| {
            if error == LfsError::IO { Stop::device(error) } else { Stop::Unformatted }
        })
    }

    fn put(&mut self, key: usize, value: &[u8]) -> Result<(), Stop> {
        self.write(&littlefs::path(key), value).map_err(Stop::device)
    }

    /// Creating a file commits it empty, so an empty file counts as none.
    fn get(&mut self, key: usize) -> Result<Vec<u8>, Stop> {
        match self.read::<512>(&littlefs::path(key)) {
            Err(LfsError::NO_SUCH_ENTRY) => Ok(Vec::new()),
            other => other.map(|data| data.to_vec()).map_err(Stop::device),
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
        block_on(self.store_item(&mut [0; SECTOR], &(key as u8), &value))?.map_err(Stop::device)
    }

    fn get(&mut self, key: usize) -> Result<Vec<u8>, Stop> {
        let mut buffer = [0; SECTOR];
        Ok(block_on(self.fetch_item::<&[u8]>(&mut buffer, &(key as u8)))?
            .map_err(Stop::device)?
            .unwrap_or_default()
            .to_vec())
    }
}

struct Case<P> {
    row: Row,
    peer: PhantomData<P>,
}

/// A key, a length and a seed.
type Op = (usize, usize, u64);
type Map = BTreeMap<usize, Vec<u8>>;

impl<P: Peer> Subject for Case<P> {
    type Device = SimFlash;
    type Store = (P, SimFlash);
    type Op = Op;
    type Model = Map;
    type View = Map;

    /// The peers are held to none of the device's rules, only to what they read back.
    fn device(&self) -> SimFlash {
        let config = FlashConfig::new((SECTOR * SECTORS) as u32)
            .with_erase_size(SECTOR as u32)
            .with_writes_per_word(None);
        SimFlash::new(config.with_half_erased_allowed(true).with_tears_in_order(self.row.in_order))
            .unwrap()
    }

    fn faults(&self) -> Vec<Fault> {
        self.row.faults.to_vec()
    }

    fn format(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        Ok((P::format(flash.clone())?, flash))
    }

    fn mount(&self, flash: SimFlash) -> Result<Self::Store, Stop> {
        Ok((P::mount(flash.clone())?, flash))
    }

    fn apply(
        &self,
        (peer, flash): &mut Self::Store,
        &(key, len, seed): &Op,
    ) -> Result<Effect, Stop> {
        let result = peer.put(key, &Rng::new(seed).bytes(len));
        if result.is_err() && self.row.remounts {
            *peer = P::mount(flash.clone())?;
        }
        result.map(|()| Effect::Written)
    }

    /// Two bad sectors of 16 leave plenty of room for four small values.
    fn may_wear_out(&self, _: &Map, _: &Op, _: u32) -> bool {
        false
    }

    fn observe(&self, (peer, _): &mut Self::Store) -> Result<Map, Stop> {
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

/// Kills each sector in turn, and counts those after which most of 400 writes fail.
fn fatal_sectors<P: Peer>(row: Row) -> usize {
    let case = Case::<P> { row, peer: PhantomData };
    let is_fatal = |&sector: &usize| {
        let (flash, mut rng) = (case.device(), Rng::new(1));
        let mut store = case.format(flash.clone()).unwrap();
        flash.kill_sector((sector * SECTOR) as u32);
        let ops = (0..400).map(|_| case.generate(&case.empty(), &mut rng));
        ops.filter(|op| case.apply(&mut store, op).is_err()).count() > 200
    };
    (0..SECTORS).filter(is_fatal).count()
}

fn verdict<P: Peer>(row: Row) -> String {
    let mut injected = 0;
    for seed in 0..SEEDS {
        let harness = if row.strict { Harness::strict(seed) } else { Harness::new(seed) };
        match harness.with_warm_up(2 + seed as usize * 4).run(&Case::<P> { row, peer: PhantomData })
        {
            Ok(tally) => injected += tally.iter().map(|(_, count)| count).sum::<u64>(),
            Err(failure) => {
                eprintln!("{failure}");
                if failure.reason.contains("one dead sector") {
                    let fatal = fatal_sectors::<P>(row);
                    return format!("no: stops writing for {fatal} sectors of {SECTORS}");
                }
                let kinds = [
                    ("no allowed state", "lost or wrong data"),
                    ("differs", "wrong data, unreported"),
                    ("not reported", "hides the error"),
                    ("did not mount", "does not mount"),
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
    let peers = [verdict::<Filesystem<'static, Device>>, verdict::<sequential::Map<SECTOR>>];
    print!("{}", peers[cell % 2](ROWS[cell / 2]));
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
        .map(|(row, cells)| [row.name.to_string(), cells[0].clone(), cells[1].clone()]);
    println!("{}", markdown(["Fault", "littlefs", "sequential-storage"], rows));
    Ok(())
}
