//! The commands, and the list of the kinds of store.
//!
//! Each kind of store is one module here, which implements [`StoreKind`](crate::store::StoreKind)
//! and holds that store's commands. To add a store, write such a module and register it in this
//! file. A command that must know of every store is passed the [`Catalog`] as an argument.

mod describe;
mod eeprom;
pub mod export;
mod fds;
mod fs;
mod grow;
pub mod inspect;
mod kv;
mod log;
mod shadow;

use crate::store::Catalog;

/// Every kind of store, in the order of the sector map's legend.
pub const CATALOG: Catalog = Catalog(&[
    &log::RingLogKind,
    &fs::NorFatKind,
    &shadow::ShadowKind,
    &eeprom::TxEepromKind,
    &fds::FdsKind,
    &kv::KvKind,
]);

#[derive(clap::Subcommand)]
pub enum StoreCommand {
    /// Work with a ring log.
    #[command(subcommand)]
    Log(log::Command),
    /// Work with a norfat file system.
    #[command(subcommand)]
    Fs(fs::Command),
    /// Work with a shadow-paged settings block.
    #[command(subcommand)]
    Shadow(shadow::Command),
    /// Work with a transactional EEPROM.
    #[command(subcommand)]
    Eeprom(eeprom::Command),
    /// Work with Nordic FDS records.
    #[command(subcommand)]
    Fds(fds::Command),
    /// Work with norkv settings, by key.
    #[command(subcommand)]
    Kv(kv::Command),
}

impl StoreCommand {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Log(command) => log::run(command, CATALOG),
            Self::Fs(command) => fs::run(command, CATALOG),
            Self::Shadow(command) => shadow::run(command, CATALOG),
            Self::Eeprom(command) => eeprom::run(command, CATALOG),
            Self::Fds(command) => fds::run(command, CATALOG),
            Self::Kv(command) => kv::run(command, CATALOG),
        }
    }
}
