//! Rewriting the two headers so that a cut always leaves one to mount from.

use nor_hal::IoError;

use super::hal::{Eeprom, flavor};
use super::pages::Pages;
use crate::Error;
use crate::layout::{HEADER_LEN, Header, Role};

/// What both headers are to say.
#[derive(Clone, Copy)]
pub(super) enum HeaderState {
    Formatting,
    Final,
}

/// How well a header could stand alone while the other is torn, from the worst to the best.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Soundness {
    /// It is ruined, or describes a store in another range.
    Useless,
    /// One more flipped bit would ruin it.
    Corrected,
    Whole,
    /// It is whole and marked by `format`. Tearing it could bring the old store back.
    Marked,
}

#[flavor]
impl<D: Eeprom> Pages<D> {
    pub async fn header(&mut self, address: u32) -> Result<[u8; HEADER_LEN], IoError<D::Error>> {
        let mut bytes = [0; HEADER_LEN];
        self.read(address, &mut bytes).await?;
        Ok(bytes)
    }

    async fn soundness(&mut self, address: u32) -> Result<Soundness, IoError<D::Error>> {
        let Some((header, exact)) = Header::correct(self.header(address).await?) else {
            return Ok(Soundness::Useless);
        };
        Ok(match header.shape::<()>(self.shape) {
            Ok(_) if exact => Soundness::Whole,
            Err(Error::NotFormatted) if exact => Soundness::Marked,
            Ok(_) | Err(Error::NotFormatted) => Soundness::Corrected,
            Err(_) => Soundness::Useless,
        })
    }

    /// Writes each header that is not as it should be. The less sound one goes first, so the
    /// better one is touched only once the other is whole.
    pub async fn put_headers(&mut self, state: HeaderState) -> Result<(), IoError<D::Error>> {
        let last = self.shape.last_header();
        let is_last_worse = self.soundness(last).await? < self.soundness(0).await?;
        for address in if is_last_worse { [last, 0] } else { [0, last] } {
            let role = match state {
                HeaderState::Formatting => Role::Formatting,
                HeaderState::Final if address == 0 => Role::First,
                HeaderState::Final => Role::Last,
            };
            self.put(address, &Header::encode(&self.shape, role)).await?;
        }
        Ok(())
    }
}
