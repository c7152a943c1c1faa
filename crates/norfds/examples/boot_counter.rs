//! Counts boots on a simulated nRF52, whose power fails in every fifth one.

use nor_sim::{Device, Fault, FlashConfig, Injection, SimError, SimFlash};
use norfds::blocking::Fds;
use norfds::{Config, CrcMode, Error, FileId, IndexEntry, Key};

/// As a stock nRF5 SDK project has it.
const CONFIG: Config = Config::new().with_crc(CrcMode::Off);
const SYSTEM: FileId = FileId(0x1000);
const BOOTS: Key = Key(1);

fn boot(flash: &SimFlash) -> Result<u32, Error<SimError>> {
    let mut fds = Fds::mount_or_format(flash.clone(), .., CONFIG, [IndexEntry::EMPTY; 8])?;
    let mut count = [0; 4];
    fds.get(SYSTEM, BOOTS, &mut count)?;
    let count = u32::from_le_bytes(count) + 1;
    fds.set(SYSTEM, BOOTS, &count.to_le_bytes())?;
    while fds.maintain()? {}
    Ok(count)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let flash =
        SimFlash::new(FlashConfig::new(3 * 4096).with_word_size(4).with_writes_per_word(Some(2)))?;
    for seed in 1..=1000 {
        if seed % 5 == 0 {
            flash.arm(Injection { fault: Fault::TornProgram, skip: seed as u32 % 9, seed });
        }
        match boot(&flash) {
            Ok(_) | Err(Error::Device(SimError::PowerLoss)) => flash.power_cycle(seed),
            Err(error) => return Err(error.into()),
        }
    }
    println!("{} boots were counted; erases by page: {:?}", boot(&flash)?, flash.wear());
    Ok(())
}
