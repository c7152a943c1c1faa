//! Checks what `porting.md` says of the stores on MCU flash and on the SPI driver.

use nor_hal::blocking::Flash;
use nor_hal::spi_nor;
use nor_sim::{Device, FlashConfig, Rng, SimFlash, SpiModel, SpiNorChip};
use norfat::blocking::NorFat;
use norfds::blocking::Fds;
use norkv::blocking::Kv;
use ringlog::blocking::RingLog;
use shadow::blocking::Shadow;

const DATA: &[u8] = b"a small setting.";

/// Formats the flash, writes to the store, and mounts it again.
type Trial = fn(SimFlash) -> Option<()>;

const STORES: [(&str, Trial); 5] = [
    ("norkv", norkv),
    ("shadow", shadow),
    ("ringlog", ringlog),
    ("norfat", norfat),
    ("norfds", norfds),
];

/// Enough writes to fill a small range several times. Large ones only get a start.
const WRITES: usize = 400;

fn norkv(flash: SimFlash) -> Option<()> {
    let mut store = Kv::format(flash.clone(), .., [norkv::IndexEntry::EMPTY]).ok()?;
    (0..WRITES).try_for_each(|count| store.set(1, &count.to_le_bytes())).ok()?;
    Kv::mount(flash, .., []).ok().map(drop)
}

fn shadow(flash: SimFlash) -> Option<()> {
    let config = shadow::Config::new();
    let mut store = Shadow::format(flash.clone(), .., config).ok()?;
    (0..3).try_for_each(|_| store.store(DATA)).ok()?;
    let mut store = Shadow::mount(flash, .., config).ok()?;
    (store.load(&mut [0; 16]).ok()? == Some(DATA)).then_some(())
}

fn ringlog(flash: SimFlash) -> Option<()> {
    let geometry = flash.geometry();
    let page_size = geometry.capacity / geometry.erase_size / 3 * geometry.erase_size;
    let config = ringlog::Config::new().with_page_size(page_size);
    let range = ..3 * page_size;
    let mut log = RingLog::format(flash.clone(), range, config, vec![0; config.memory()]).ok()?;
    (0..WRITES).try_for_each(|_| log.append(DATA).map(drop)).ok()?;
    RingLog::mount(flash, range, vec![0; config.memory()]).ok().map(drop)
}

fn norfat(flash: SimFlash) -> Option<()> {
    let (geometry, config) = (flash.geometry(), norfat::Config::new());
    let memory = || vec![0; config.memory(geometry.capacity, geometry.erase_size, 4)];
    let files = NorFat::format(flash.clone(), .., config, memory()).ok()?;
    (0..WRITES).try_for_each(|_| files.write("name", DATA)).ok()?;
    NorFat::mount(flash, .., memory()).ok().map(drop)
}

fn norfds(flash: SimFlash) -> Option<()> {
    let (config, file, key) = (norfds::Config::new(), norfds::FileId(1), norfds::Key(1));
    let mut records = Fds::format(flash.clone(), .., config, []).ok()?;
    (0..WRITES).try_for_each(|_| records.set(file, key, DATA).map(drop)).ok()?;
    Fds::mount(flash, .., config, []).ok().map(drop)
}

/// The bytes that a cell such as `4 KiB` stands for, or `None` for `No`.
fn size(cell: &str) -> Option<u32> {
    let (number, unit) = cell.split_once(' ')?;
    let power = ["B", "KiB", "MiB"].iter().position(|name| *name == unit).unwrap();
    Some(number.parse::<u32>().unwrap() << (10 * power))
}

#[test]
fn the_table_of_mcus_gives_each_smallest_size() {
    let lines = include_str!("../porting.md").lines().skip_while(|line| !line.starts_with("| MCU"));
    let rows: Vec<Vec<&str>> = lines
        .take_while(|line| !line.is_empty())
        .map(|line| line.split('|').skip(1).map(str::trim).collect())
        .collect();
    assert!(rows.len() > 10);
    let mut wrong = Vec::new();
    for (row, (store, trial)) in rows[2..].iter().flat_map(|row| STORES.map(|store| (row, store))) {
        let (word, sector) = (size(row[1]).unwrap(), size(row[2]).unwrap());
        let claimed = size(row[rows[0].iter().position(|name| *name == store).unwrap()]);
        if store == "norfds" && claimed.is_none() {
            // The compiler refuses a driver that allows no second write.
            continue;
        }
        let smallest = (1..=48).map(|sectors| sectors * sector).find(|&capacity| {
            let config = FlashConfig::new(capacity).with_word_size(word).with_erase_size(sector);
            let writes = if store == "norfds" { 2 } else { 1 };
            SimFlash::new(config.with_writes_per_word(Some(writes))).ok().and_then(trial).is_some()
        });
        if smallest != claimed {
            wrong.push(format!("{store} on {} needs {smallest:?}", row[0]));
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}

/// Repeats `write` until it succeeds, and counts the errors.
fn errors_before_success<E>(mut write: impl FnMut() -> Result<(), E>) -> usize {
    (0..4).position(|_| write().is_ok()).expect("the store does not go round the sector")
}

#[test]
fn with_the_default_configuration_stores_go_round_a_sector_that_the_chip_reports() {
    const SIZE: u32 = 32 * 4096;
    use SpiModel::{At25df321a, Mx25r6435f, N25q256a, S25fl128l};
    for (model, sector) in [At25df321a, Mx25r6435f, N25q256a, S25fl128l].into_iter().zip(5..) {
        let worn_chip = || {
            let cells = SimFlash::new(FlashConfig::new(SIZE)).unwrap();
            cells.wear_out(sector * 4096);
            SpiNorChip::new(model, cells).unwrap().driven(spi_nor::Config::new(), false)
        };
        // Each store is given twice what the chip holds.
        let records: Vec<Vec<u8>> = (0..256).map(|seed| Rng::new(seed).bytes(1024)).collect();

        let (flash, config) = (worn_chip(), ringlog::Config::new().with_page_size(4096));
        let mut log = RingLog::format(flash.clone(), .., config, vec![0; config.memory()]).unwrap();
        let append = |record: &Vec<u8>| errors_before_success(|| log.append(record).map(drop));
        let errors: usize = records.iter().map(append).sum();
        assert!(errors <= 4 && flash.wear()[sector as usize] > 0, "{model:?}: {errors} errors");
        assert_eq!(flash.violation(), None);

        let (flash, config) = (worn_chip(), norfat::Config::new());
        let memory = vec![0; config.memory(SIZE, 4096, 4)];
        let files = NorFat::format(flash.clone(), .., config, memory).unwrap();
        let write = |record: &Vec<u8>| errors_before_success(|| files.write("name", record));
        let errors: usize = records.iter().map(write).sum();
        assert!(errors <= 4 && flash.wear()[sector as usize] > 0, "{model:?}: {errors} errors");
        assert_eq!(flash.violation(), None);
    }
}
