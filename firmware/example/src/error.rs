//! What can stop the machine.

use board::{I2cError, SpiError};
use nor_hal::{GeometryError, PartitionError, eeprom24, spi_nor};

type FlashError = spi_nor::Error<SpiError>;
type EepromError = eeprom24::Error<I2cError>;

/// A driver's or a store's error.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("flash: {0}")]
    Flash(#[from] FlashError),
    #[error("EEPROM: {0}")]
    Eeprom(#[from] EepromError),
    #[error("partition: {0}")]
    Partition(#[from] GeometryError),
    #[error("journal: {0}")]
    Journal(#[from] ringlog::Error<PartitionError<FlashError>>),
    #[error("files: {0}")]
    Files(#[from] norfat::Error<PartitionError<FlashError>>),
    #[error("settings: {0}")]
    Settings(#[from] shadow::Error<PartitionError<FlashError>>),
    #[error("records: {0}")]
    Records(#[from] norfds::Error<PartitionError<FlashError>>),
    #[error("state: {0}")]
    State(#[from] norkv::Error<PartitionError<FlashError>>),
    #[error("counters: {0}")]
    Counters(#[from] txeeprom::Error<EepromError>),
    #[error("a line is too long")]
    Line(#[from] core::fmt::Error),
    #[error("a check found damage in the {0}")]
    Damage(&'static str),
}
