//! What a handle knows about its store, and the steps that each format version does its own way.

use nor_hal::for_stores::IoError;

use super::hal::{Eeprom, flavor};
use super::pages::{Pages, Scratch};
use super::v2::Ring;
use crate::layout::{Record, Span};

/// The device, and what recovery has learned about the newest transaction on it.
pub(super) struct Journal<D> {
    pub pages: Pages<D>,
    /// The state of a version 2 store. The fields below are those of version 1.
    pub ring: Ring,
    /// The newest commit record.
    pub newest: Record,
    /// Whether the newest record no longer matches its buffers exactly. A later transaction has
    /// then begun to write them, or they are damaged. An empty record must follow it.
    pub needs_rollback: bool,
    /// The newest record's buffers, if the arrays differ from them. Otherwise it is empty.
    pub unfinished: Span,
    /// Whether a check page is among the pages that differ. Check pages are written last, so if
    /// only a data page differs, the commit had finished and that page was damaged later.
    pub is_commit_interrupted: bool,
    /// Whether `mount` found one header unreadable. It is repaired before anything else is
    /// written, because a cut `format` may have left it a few bits from a valid "formatting"
    /// header. A flipped bit or a torn repair could supply those bits, and `mount` would then give
    /// `NotFormatted` and lose every later commit.
    ///
    /// A header that an interrupted `upgrade` has given version 2 counts as unreadable too.
    pub has_unreadable_header: bool,
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// Brings the fields up to date, if they are stale. It writes nothing.
    pub async fn refresh(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if self.pages.shape.is_v2() {
            self.refresh_v2().await
        } else {
            self.refresh_v1(scratch).await
        }
    }

    /// Makes the outcome of the newest transaction final, so that the next can begin.
    pub async fn recover(&mut self, scratch: &mut Scratch<'_>) -> Result<(), IoError<D::Error>> {
        if self.pages.shape.is_v2() {
            self.recover_v2(scratch).await
        } else {
            self.recover_v1(scratch).await
        }
    }
}
