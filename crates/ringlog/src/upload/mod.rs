//! Sends records to a server as they are stored, and turns them back into records there.
//!
//! The device calls `RingLog::upload`, which fills a buffer with a *piece*. That needs no window
//! and inflates nothing. The server gives each piece to a [`Receiver`].
//!
//! ```
//! use ringlog::upload::{RECEIVER_MEMORY, Received, Receiver, Upload};
//! # use ringlog::{Config, blocking::RingLog};
//! # let flash = nor_sim::TypedFlash::<1, 1, 4096>::blank(256 * 1024)?;
//! # let mut log = RingLog::format(flash, .., Config::new(), [0; Config::new().memory()])?;
//! let seq = log.append(b"coin accepted: 50")?;
//!
//! let (mut upload, mut buffer) = (Upload::new(), [0; 200]);
//! let mut receiver = Receiver::new(vec![0; RECEIVER_MEMORY]);
//! while let Some(piece) = log.upload(&mut upload, &mut buffer)? {
//!     let mut delivery = receiver.receive(piece.bytes)?;
//!     while let Some(received) = delivery.next_item() {
//!         assert_eq!(received, Received::Record { seq, data: b"coin accepted: 50" });
//!     }
//!     if let Some(last) = piece.last_seq {
//!         log.mark_uploaded(last)?;
//!     }
//! }
//! assert!(receiver.is_up_to_date());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A record is compressed against the earlier records of its page, which are its *history*. A
//! receiver can decode it only if it has seen that history.

mod decoder;
pub(crate) mod piece;
mod pieces;
mod receiver;

use nor_hal::for_stores::Crc32c;

use crate::Seq;
use crate::cursor::Place;

pub use piece::{MAX_PIECE, MIN_PIECE};
pub use pieces::Pieces;
pub use receiver::{Cause, Delivery, Missing, PieceError, RECEIVER_MEMORY, Received, Receiver};

/// How far an upload has come. It does not borrow the log, so appends may come between pieces.
pub struct Upload {
    /// The first record that has not been handed out whole. `None` is the upload mark.
    pub(crate) next: Option<Seq>,
    /// Whether the history of that record has yet to be sent.
    pub(crate) owes_history: bool,
    pub(crate) has_begun: bool,
    /// A call takes this out while it works, so that the call after an interrupted one seeks again.
    pub(crate) stream: Option<Outgoing>,
}

/// How much of one page has been sent.
pub(crate) struct Outgoing {
    /// Before the first entry that has not been sent whole.
    pub place: Place,
    /// The bytes of that entry that have been sent.
    pub entry_sent: u32,
    /// The same, with those of any table before it.
    pub record_sent: u32,
    /// The checksum of all that has been sent of this page.
    pub history: Crc32c,
}

impl Outgoing {
    pub fn at_start(place: Place) -> Self {
        // This does not depend on the header, which changes when the log grows.
        let history = Crc32c::of(&place.page.first_seq.0.to_le_bytes());
        Self { history, place, entry_sent: 0, record_sent: 0 }
    }
}

impl Default for Upload {
    fn default() -> Self {
        Self::new()
    }
}

impl Upload {
    /// Starts at the upload mark, for any receiver. It first sends the history of the record
    /// there, which is less than one page.
    pub const fn new() -> Self {
        Self { next: None, owes_history: true, has_begun: false, stream: None }
    }

    /// Starts at the upload mark, for a receiver that has had all the pieces up to it. It sends no
    /// history. The receiver may be ahead of the mark, and the size of the pieces may differ.
    pub const fn resume() -> Self {
        Self { owes_history: false, ..Self::new() }
    }

    /// As [`new`](Self::new), but starts at `seq`. Use it to send missing records again.
    pub const fn at(seq: Seq) -> Self {
        Self { next: Some(seq), ..Self::new() }
    }

    /// The first record that has not been handed out whole, once that is known.
    pub const fn position(&self) -> Option<Seq> {
        self.next
    }
}

impl core::fmt::Debug for Upload {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Upload").field("position", &self.next).finish_non_exhaustive()
    }
}

/// One piece of an upload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Piece<'a> {
    /// What to send, in the caller's buffer. It states its own length and has a checksum.
    pub bytes: &'a [u8],
    /// The last record that this piece completes or reports as lost, if there is one. Give it to
    /// `mark_uploaded` once the server has this piece and all those before it.
    pub last_seq: Option<Seq>,
}
