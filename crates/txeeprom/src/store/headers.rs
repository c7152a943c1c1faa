//! Reads the two headers, and rewrites them so that a cut always leaves one to mount from.

use nor_hal::for_stores::IoError;

use super::hal::{Eeprom, flavor};
use super::pages::Pages;
use crate::layout::{HEADER_LEN, Header, Role, Shape, Unusable};

/// Whether the headers to be written describe a format in progress or a finished store.
#[derive(Clone, Copy)]
pub(super) enum HeaderState {
    Formatting,
    Final,
}

/// Which headers are written.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rewrite {
    WhereDifferent,
    /// Also one that reads as it should, because it may be weak.
    Both,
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

impl Soundness {
    fn of(bytes: &[u8; HEADER_LEN], range: &Shape) -> Self {
        let if_exact = match Header::parse(bytes, range) {
            Ok(_) => Self::Exact,
            Err(Unusable::Formatting | Unusable::FormattingOtherRange) => Self::Formatting,
            Err(_) => return Self::Useless,
        };
        if Header::is_exact(bytes) { if_exact } else { Self::Corrected }
    }
}

#[flavor]
impl<D: Eeprom> Pages<D> {
    pub async fn header(&mut self, address: u32) -> Result<[u8; HEADER_LEN], IoError<D::Error>> {
        let mut bytes = [0; HEADER_LEN];
        self.read(address, &mut bytes).await?;
        Ok(bytes)
    }

    /// Writes the headers. The less sound one goes first, so the
    /// better one is touched only once the other is exact.
    pub async fn write_headers(
        &mut self,
        state: HeaderState,
        rewrite: Rewrite,
    ) -> Result<(), IoError<D::Error>> {
        let last = self.shape.last_header();
        let of_last = Soundness::of(&self.header(last).await?, &self.shape);
        let of_first = Soundness::of(&self.header(0).await?, &self.shape);
        let worse = if of_last < of_first { last } else { 0 };
        for &address in &[worse, last - worse] {
            let role = match state {
                HeaderState::Formatting => Role::Formatting,
                HeaderState::Final if address == 0 => Role::First,
                HeaderState::Final => Role::Last,
            };
            let header = Header::encode(&self.shape, role);
            match rewrite {
                Rewrite::WhereDifferent => self.write(address, &header).await?,
                Rewrite::Both => self.overwrite(address, &header).await??,
            }
        }
        Ok(())
    }
}
