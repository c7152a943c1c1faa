//! QEMU's `ast1030-evb`, a Cortex-M4, with a flash image and an EEPROM image.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use nor_hal::ERASED;

use crate::debian::Tree;
use crate::process::{logged, target_dir};

const TIME_LIMIT: Duration = Duration::from_secs(300);

pub struct Emulator(Tree);

/// A board whose chips keep their contents from boot to boot.
pub struct Machine<'a> {
    emulator: &'a Emulator,
    model: &'a str,
    pub folder: PathBuf,
    /// Whether SysTick counts instructions, which slows QEMU down.
    pub counts_instructions: bool,
    /// The words of the semihosting command line.
    pub arguments: Vec<&'a str>,
    /// Whether a reset starts the program again, with RAM as it was. Otherwise it ends the run.
    pub restarts: bool,
}

impl Emulator {
    pub fn fetch() -> anyhow::Result<Self> {
        Ok(Self(Tree::runnable(&["qemu-system-arm"])?))
    }

    /// A board with blank chips, in the folder `name`. `model` is QEMU's name for the flash.
    pub fn machine<'a>(
        &'a self,
        name: &str,
        model: &'a str,
        flash_size: usize,
    ) -> anyhow::Result<Machine<'a>> {
        let folder = target_dir()?.join("qemu").join(name);
        if folder.exists() {
            fs::remove_dir_all(&folder)?;
        }
        fs::create_dir_all(&folder)?;
        fs::write(folder.join(Machine::FLASH), vec![ERASED; flash_size])?;
        fs::write(folder.join(Machine::EEPROM), vec![ERASED; Machine::EEPROM_SIZE])?;
        Ok(Machine {
            emulator: self,
            model,
            folder,
            counts_instructions: false,
            arguments: Vec::new(),
            restarts: false,
        })
    }
}

impl Machine<'_> {
    pub const FLASH: &'static str = "flash.img";
    pub const EEPROM: &'static str = "eeprom.img";
    pub const EEPROM_SIZE: usize = 32 * 1024;

    /// Runs `program` until it ends, and gives what it printed.
    pub fn boot(&self, program: &Path) -> anyhow::Result<String> {
        let mut qemu = self.emulator.0.qemu("qemu-system-arm")?;
        qemu.arg("-M").arg(format!("ast1030-evb,fmc-model={}", self.model));
        qemu.args(["-serial", "null"]);
        if self.counts_instructions {
            qemu.args(["-icount", "shift=0"]);
        }
        if self.restarts {
            qemu.args(["-action", "reboot=reset"]);
        }
        let arguments: String = self.arguments.iter().map(|word| format!(",arg={word}")).collect();
        qemu.arg("-semihosting-config").arg(format!("enable=on,target=native{arguments}"));
        qemu.arg("-kernel").arg(program);
        qemu.arg("-drive").arg(format!("file={},if=mtd,format=raw", Self::FLASH));
        qemu.arg("-drive").arg(format!("file={},if=none,format=raw,id=ee", Self::EEPROM));
        qemu.arg("-device").arg(format!(
            "at24c-eeprom,bus=aspeed.i2c.bus.0,address=0x50,rom-size={},drive=ee",
            Self::EEPROM_SIZE
        ));
        logged(qemu.current_dir(&self.folder), &self.folder.join("console.log"), TIME_LIMIT)
    }
}
