//! Finds out which part a chip is.

use super::bus::{Bus, CONFIRMED_MAX, Header};
use super::{DelayNs, Outcome, SpiDevice, flavor};
use crate::spi_nor::quirks::SecondStatus;
use crate::spi_nor::sfdp::{self, Tables};
use crate::spi_nor::{Addressing, Error, Family, JedecId, Part, opcode, table};

/// The revision of the basic table that tells a W25Q256JV from an FV.
const W25Q_JV_MINOR: u8 = 5;

#[flavor]
impl<S: SpiDevice, D: DelayNs> Bus<S, D> {
    /// Looks in our own list of parts first, because SFDP says nothing of protection or failure flags.
    pub async fn identify(&mut self, id: JedecId) -> Outcome<S, (Part, SecondStatus)> {
        let listed = table::find(id);
        if let Some(part) = listed.filter(|part| part.addressing == Addressing::ThreeByte) {
            return Ok((part, SecondStatus::Unknown));
        }
        if table::forbids_small_writes(id) {
            return Err(Error::Unsupported);
        }
        // Some chips in 4-byte mode expect four address bytes for SFDP too.
        self.switch_mode(opcode::EXIT_4_BYTE).await?;
        let tables = self.read_tables().await?;
        let is_jv = |part: Part| part.family == Family::W25q && tables.basic_minor == W25Q_JV_MINOR;
        let part = match listed {
            Some(part) if is_jv(part) || tables.has_four_byte_opcodes() => {
                table::with_four_byte_opcodes(part)
            }
            Some(part) => part,
            None => tables.part().ok_or(Error::Unknown(id))?,
        };
        Ok((part, tables.second_status()))
    }

    async fn read_sfdp(&mut self, mut address: u32, bytes: &mut [u8]) -> Outcome<S> {
        for piece in bytes.chunks_mut(CONFIRMED_MAX) {
            let header = Header::new(opcode::READ_SFDP, address, Addressing::ThreeByte);
            self.receive_confirmed(header.with_dummy_byte().bytes(), piece).await?;
            address += CONFIRMED_MAX as u32;
        }
        Ok(())
    }

    async fn read_tables(&mut self) -> Outcome<S, Tables> {
        let (mut tables, mut bytes) = (Tables::default(), [0; 8]);
        self.read_sfdp(0, &mut bytes).await?;
        for index in 1..=sfdp::header_count(bytes).unwrap_or(0) {
            self.read_sfdp(8 * index, &mut bytes).await?;
            let Some(header) = sfdp::Header::decode(bytes) else { continue };
            let table = match header.id {
                sfdp::BASIC if header.words >= 9 && header.minor >= tables.basic_minor => {
                    (tables.basic_words, tables.basic_minor) = (header.words, header.minor);
                    tables.basic.as_flattened_mut()
                }
                sfdp::FOUR_BYTE if header.words >= 2 => tables.four_byte.as_flattened_mut(),
                id => {
                    tables.has_sector_map |= id == sfdp::SECTOR_MAP;
                    continue;
                }
            };
            self.read_sfdp(header.address, table).await?;
        }
        Ok(tables)
    }
}
