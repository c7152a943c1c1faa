//! The machine's board: two chip models with the real drivers, the microcontroller's own flash,
//! and all six stores.

use std::ops::Range;
use std::time::Duration;

use anyhow::Context;
use nor_hal::blocking::{Eeprom24, Partition, SharedFlash, SpiNor};
use nor_hal::eeprom24::Part;
use nor_hal::{EepromGeometry, WritePolicy, spi_nor};
use nor_sim::{Eeprom24Chip, FlashConfig, SimDelay, SimEeprom, SimFlash, SpiModel, SpiNorChip};
use norfat::blocking::NorFat;
use norfds::blocking::Fds;
use norfds::{FileId, Key};
use norkv::blocking::Kv;
use ringlog::blocking::RingLog;
use shadow::blocking::Shadow;
use txeeprom::blocking::TxEeprom;

/// Each image carries it, which tells a demo's image from anyone else's.
pub const DEVICE_ID: &[u8] = b"norkit-demo";
/// Two pages of the EEPROM.
pub const COUNTERS_LEN: usize = 64;
pub const LOG: ringlog::Config = ringlog::Config::new();

pub const JOURNAL: Range<u32> = 0..0x8_0000;
/// For the user's own log: all the room that there is before the files.
pub const LARGE_JOURNAL: Range<u32> = 0..FILES.start;
const FILES: Range<u32> = 0x10_0000..0x20_0000;
const SETTINGS: Range<u32> = 0x30_0000..0x30_2000;
pub const RECORDS: Range<u32> = 0x3F_D000..0x40_0000;

const FAT: norfat::Config = norfat::Config::new();
const FAT_MEMORY: usize = FAT.memory(FILES.end - FILES.start, 4096, 8);
const SLOTS: shadow::Config = shadow::Config::new().with_slots(100);
const FDS: norfds::Config = norfds::Config::new();
const BONDS: FileId = FileId(1);
const EEPROM: Part = Part::C64;
const COUNTERS: txeeprom::Config =
    txeeprom::Config::new().with_format_version(txeeprom::FormatVersion::V2);
const EEPROM_MEMORY: usize = COUNTERS.memory(EEPROM.geometry().page_size);
/// Two sectors of write-once words, as on an STM32G0.
const MCU_FLASH: FlashConfig = FlashConfig::new(2 * 2048).with_erase_size(2048).with_word_size(8);
const BUS_ADDRESS: u8 = 0x50;

type Driver = SpiNor<SpiNorChip, SimDelay>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Store {
    Journal,
    Files,
    Settings,
    Records,
    Options,
    Counters,
}

impl Store {
    pub const ALL: [Self; 6] =
        [Self::Journal, Self::Files, Self::Settings, Self::Records, Self::Options, Self::Counters];

    /// What it keeps, and its crate.
    pub fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Journal => ("journal", "ringlog"),
            Self::Files => ("files", "norfat"),
            Self::Settings => ("settings", "shadow"),
            Self::Records => ("records", "norfds"),
            Self::Options => ("options", "norkv"),
            Self::Counters => ("counters", "txeeprom"),
        }
    }
}

/// Where one value is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    File(&'static str),
    Settings,
    Record(u16),
    Option(&'static str),
    Counters,
}

impl Place {
    pub fn store(self) -> Store {
        match self {
            Self::File(_) => Store::Files,
            Self::Settings => Store::Settings,
            Self::Record(_) => Store::Records,
            Self::Option(_) => Store::Options,
            Self::Counters => Store::Counters,
        }
    }
}

/// Something to store.
pub enum Entry {
    Journal(Vec<u8>),
    Value(Place, Vec<u8>),
}

impl Entry {
    pub fn store(&self) -> Store {
        match self {
            Self::Journal(_) => Store::Journal,
            Self::Value(place, _) => place.store(),
        }
    }
}

pub struct Board {
    pub journal: Range<u32>,
    /// The longest record that the journal holds.
    pub max_record: usize,
    pub flash: SimFlash,
    pub spi: SpiNorChip,
    pub eeprom: SimEeprom,
    pub i2c: Eeprom24Chip,
    pub mcu: SimFlash,
}

/// What the firmware holds from one boot to the next cut.
pub struct Stores<'a> {
    pub journal: RingLog<Partition<'a, Driver>, Vec<u8>>,
    files: NorFat<Partition<'a, Driver>, [u8; FAT_MEMORY]>,
    settings: Shadow<Partition<'a, Driver>>,
    records: Fds<Partition<'a, Driver>, [norfds::Slot; 0]>,
    options: Kv<SimFlash>,
    counters: TxEeprom<Eeprom24<Eeprom24Chip, SimDelay>, [u8; EEPROM_MEMORY]>,
}

impl Board {
    /// A board as it leaves the factory, with every store formatted.
    pub fn new(journal: Range<u32>) -> anyhow::Result<Self> {
        let model = SpiModel::At25df321a;
        let EepromGeometry { page_size, capacity } = EEPROM.geometry();
        let flash = SimFlash::new(FlashConfig::new(model.capacity()).with_writes_per_word(None))?;
        let eeprom = SimEeprom::new(capacity, page_size).context("no such EEPROM")?;
        let spi = SpiNorChip::new(model, flash.clone()).context("no such flash")?;
        let i2c = Eeprom24Chip::new(EEPROM, BUS_ADDRESS, eeprom.clone()).context("no such part")?;
        let mcu = SimFlash::new(MCU_FLASH)?;
        let mut board = Self { journal, max_record: 0, flash, spi, eeprom, i2c, mcu };

        let chip = board.start_flash()?;
        let partition = chip.partition(board.journal.clone())?;
        let mut journal = RingLog::format(partition, .., LOG, vec![0; LOG.memory()])?;
        journal.set_context(b"device", DEVICE_ID)?;
        board.max_record = journal.stats()?.max_record;
        NorFat::format(chip.partition(FILES)?, .., FAT, [0; FAT_MEMORY])?;
        Shadow::format(chip.partition(SETTINGS)?, .., SLOTS)?;
        Fds::format(chip.partition(RECORDS)?, .., FDS, [])?;
        Kv::format(board.mcu.clone(), .., [])?.set("device", DEVICE_ID)?;
        let mut counters =
            TxEeprom::format(board.start_eeprom()?, .., COUNTERS, [0; EEPROM_MEMORY])?;
        let mut transaction = counters.begin()?;
        transaction.write_at(COUNTERS_LEN as u32, DEVICE_ID)?;
        transaction.commit()?;
        Ok(board)
    }

    pub fn start_flash(&self) -> anyhow::Result<SharedFlash<Driver>> {
        let driver = SpiNor::new(self.spi.clone(), self.spi.delay(), spi_nor::Config::new())?;
        Ok(SharedFlash::new(driver))
    }

    fn start_eeprom(&self) -> anyhow::Result<Eeprom24<Eeprom24Chip, SimDelay>> {
        Ok(Eeprom24::new(self.i2c.clone(), self.i2c.delay(), EEPROM, BUS_ADDRESS)?)
    }

    pub fn mount<'a>(&self, chip: &'a SharedFlash<Driver>) -> anyhow::Result<Stores<'a>> {
        let mut counters = TxEeprom::mount(self.start_eeprom()?, .., [0; EEPROM_MEMORY])?;
        counters.cleanup()?;
        let mut stores = Stores {
            journal: RingLog::mount(
                chip.partition(self.journal.clone())?,
                ..,
                vec![0; LOG.memory()],
            )?,
            files: NorFat::mount(chip.partition(FILES)?, .., [0; FAT_MEMORY])?,
            settings: Shadow::mount(chip.partition(SETTINGS)?, .., SLOTS)?,
            records: Fds::mount(chip.partition(RECORDS)?, .., FDS, [])?,
            options: Kv::mount(self.mcu.clone(), .., [])?,
            counters,
        };
        // These three survive faint tears. The journal keeps the default policy, because this
        // machine reboots so often that a new page at each boot would leave it little history.
        stores.files.set_write_policy(WritePolicy::EraseFirst);
        stores.settings.set_write_policy(WritePolicy::EraseFirst);
        stores.options.set_write_policy(WritePolicy::EraseFirst);
        Ok(stores)
    }

    /// The modelled time spent on both buses. The microcontroller's own flash needs none.
    pub fn elapsed(&self) -> Duration {
        self.spi.elapsed() + self.i2c.elapsed()
    }
}

impl Stores<'_> {
    pub fn write(&mut self, entry: &Entry) -> anyhow::Result<()> {
        match entry {
            Entry::Journal(line) => self.journal.append(line).map(drop)?,
            Entry::Value(Place::File(name), bytes) => self.files.write(name, bytes)?,
            Entry::Value(Place::Settings, bytes) => self.settings.store(bytes)?,
            Entry::Value(Place::Record(key), bytes) => {
                self.records.set(BONDS, Key(*key), bytes)?;
            }
            Entry::Value(Place::Option(name), bytes) => self.options.set(*name, bytes)?,
            Entry::Value(Place::Counters, bytes) => {
                let mut transaction = self.counters.begin()?;
                transaction.write(0, bytes)?;
                transaction.commit()?;
            }
        }
        Ok(())
    }

    /// Rewrites what a flipped bit has damaged, before a second one can join it.
    pub fn repair(&mut self) -> anyhow::Result<()> {
        self.counters.scrub()?;
        while self.records.maintain()? {}
        Ok(())
    }

    /// `None` if nothing was ever stored there.
    pub fn read(&mut self, place: Place) -> anyhow::Result<Option<Vec<u8>>> {
        let mut buffer = [0; 256];
        let found = match place {
            Place::File(name) if !self.files.exists(name)? => None,
            Place::File(name) => Some(self.files.read(name, &mut buffer)?.to_vec()),
            Place::Settings => self.settings.load(&mut buffer)?.map(<[u8]>::to_vec),
            Place::Record(key) => {
                self.records.get(BONDS, Key(key), &mut buffer)?.map(<[u8]>::to_vec)
            }
            Place::Option(name) => self.options.get(name, &mut buffer)?.map(<[u8]>::to_vec),
            Place::Counters => {
                let bytes = &mut buffer[..COUNTERS_LEN];
                self.counters.read_at(0, bytes)?;
                (!nor_hal::is_erased(bytes)).then(|| bytes.to_vec())
            }
        };
        Ok(found)
    }
}
