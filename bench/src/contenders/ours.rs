//! norkit's stores, with their default safety settings.

use nor_sim::{FlashConfig, SimFlash};
use norfat::blocking::NorFat;
use norfds::{CrcMode, FileId, Key, Slot};
use ringlog::blocking::RingLog;

use super::{Append, Contender, Edit, Get, Put, Reboot, file_name, journal_limit, w25q};

macro_rules! contender {
    ($($name:ident),*) => {$(
        impl Contender for $name {
            fn flash(&self) -> &SimFlash {
                &self.flash
            }

            fn idle(&mut self) {
                while self.store.maintain().unwrap() {}
            }
        }
    )*};
}

contender!(Ring, Fat, Fds, Shadow);

pub struct Ring {
    flash: SimFlash,
    pub store: RingLog<SimFlash, Vec<u8>>,
}

impl Ring {
    pub fn new(size: u32, config: ringlog::Config) -> Self {
        let flash = w25q(size);
        Self {
            store: RingLog::format(flash.clone(), .., config, vec![0; config.memory()]).unwrap(),
            flash,
        }
    }
}

impl Reboot for Ring {
    fn reboot(&mut self) {
        self.store =
            RingLog::mount(self.flash.clone(), .., vec![0; self.store.config().memory()]).unwrap();
    }
}

impl Append for Ring {
    fn append(&mut self, record: &[u8]) {
        self.store.append(record).unwrap();
    }
}

pub struct Fat {
    flash: SimFlash,
    store: NorFat<SimFlash, Vec<u8>>,
}

impl Fat {
    const MEMORY: usize = norfat::Config::new().memory(40 << 20, 4096, 500);

    pub fn new(size: u32) -> Self {
        Self::on(w25q(size))
    }

    pub fn on(flash: SimFlash) -> Self {
        Self {
            store: NorFat::format(flash.clone(), .., norfat::Config::new(), vec![0; Self::MEMORY])
                .unwrap(),
            flash,
        }
    }
}

impl Reboot for Fat {
    fn reboot(&mut self) {
        self.store = NorFat::mount(self.flash.clone(), .., vec![0; Self::MEMORY]).unwrap();
    }
}

impl Put for Fat {
    fn put(&mut self, key: usize, value: &[u8]) {
        self.store.write(&file_name(key), value).unwrap();
    }
}

impl Get for Fat {
    fn get(&mut self, key: usize, buffer: &mut [u8]) {
        let (mut reader, mut done) = (self.store.open(&file_name(key)).unwrap(), 0);
        while let len @ 1.. = reader.read(&mut buffer[done..]).unwrap() {
            done += len;
        }
    }
}

impl Edit for Fat {
    fn overwrite(&mut self, key: usize, at: u32, bytes: &[u8]) {
        let mut editor = self.store.edit_owned(file_name(key)).unwrap();
        editor.seek(norfat::SeekFrom::Start(at.into())).unwrap();
        editor.write_all(bytes).unwrap();
        editor.close().unwrap();
    }

    fn truncate(&mut self, key: usize, len: u32) {
        self.store.truncate(&file_name(key), len).unwrap();
    }
}

impl Append for Fat {
    fn append(&mut self, record: &[u8]) {
        let mut writer = self.store.append("journal").unwrap();
        writer.write_all(record).unwrap();
        let len = writer.position() as usize;
        writer.close().unwrap();
        if len >= journal_limit(&self.flash) {
            self.store.remove("journal").unwrap();
        }
    }
}

pub struct Fds {
    flash: SimFlash,
    store: norfds::blocking::Fds<SimFlash, Vec<Slot>>,
}

impl Fds {
    pub fn new(size: u32, keys: usize, crc: CrcMode) -> Self {
        let flash = SimFlash::new(FlashConfig::new(size).with_writes_per_word(Some(2))).unwrap();
        let index = vec![Slot::EMPTY; keys];
        Self {
            store: norfds::blocking::Fds::format(
                flash.clone(),
                ..,
                norfds::Config::new().with_crc(crc),
                index,
            )
            .unwrap(),
            flash,
        }
    }
}

impl Put for Fds {
    fn put(&mut self, key: usize, value: &[u8]) {
        self.store.set(FileId(1), Key(key as u16 + 1), value).unwrap();
    }
}

impl Get for Fds {
    fn get(&mut self, key: usize, buffer: &mut [u8]) {
        self.store.get(FileId(1), Key(key as u16 + 1), buffer).unwrap().unwrap();
    }
}

pub struct Shadow {
    flash: SimFlash,
    store: shadow::blocking::Shadow<SimFlash>,
}

impl Shadow {
    pub fn new(size: u32, payload: u16) -> Self {
        let flash = w25q(size);
        Self {
            store: shadow::blocking::Shadow::format(
                flash.clone(),
                ..,
                shadow::Config::new().with_slots(payload),
            )
            .unwrap(),
            flash,
        }
    }
}

impl Put for Shadow {
    fn put(&mut self, _: usize, value: &[u8]) {
        self.store.store(value).unwrap();
    }
}
