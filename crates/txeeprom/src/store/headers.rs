//! Reads the two headers, and rewrites them so that a cut always leaves one to mount from.

use nor_hal::for_stores::IoError;

use super::hal::{Eeprom, flavor};
use super::pages::Pages;
use crate::layout::{HEADER_LEN, Header, Role, Unusable};

/// Whether the headers to be written describe a format in progress or a finished store.
#[derive(Clone, Copy)]
pub(super) enum HeaderState {
    Formatting,
    Final,
}

/// How safe it is to rely on one header while the other is rewritten, from the worst to the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Soundness {
    /// It is unreadable, or describes a store in another range.
    Useless,
    /// One more flipped bit would make it unreadable.
    Corrected,
    Exact,
    /// It is exact, and says that a format is in progress. If a cut tore it, the other header
    /// could make a half-overwritten store mount.
    Formatting,
}

#[flavor]
impl<D: Eeprom> Pages<D> {
    pub async fn header(&mut self, address: u32) -> Result<[u8; HEADER_LEN], IoError<D::Error>> {
        let mut bytes = [0; HEADER_LEN];
        self.read(address, &mut bytes).await?;
        Ok(bytes)
    }

    async fn soundness(&mut self, address: u32) -> Result<Soundness, IoError<D::Error>> {
        let bytes = self.header(address).await?;
        Ok(match Header::parse(&bytes, &self.shape) {
            Ok(_) | Err(Unusable::Formatting | Unusable::FormattingOtherRange)
                if !Header::is_exact(&bytes) =>
            {
                Soundness::Corrected
            }
            Ok(_) => Soundness::Exact,
            Err(Unusable::Formatting | Unusable::FormattingOtherRange) => Soundness::Formatting,
            Err(_) => Soundness::Useless,
        })
    }

    /// Writes each header that is not as it should be. The less sound one goes first, so the
    /// better one is touched only once the other is exact.
    pub async fn write_headers(&mut self, state: HeaderState) -> Result<(), IoError<D::Error>> {
        let last = self.shape.last_header();
        let is_last_worse = self.soundness(last).await? < self.soundness(0).await?;
        for address in if is_last_worse { [last, 0] } else { [0, last] } {
            let role = match state {
                HeaderState::Formatting => Role::Formatting,
                HeaderState::Final if address == 0 => Role::First,
                HeaderState::Final => Role::Last,
            };
            self.write(address, &Header::encode(&self.shape, role)).await?;
        }
        Ok(())
    }
}
