//! Turns pieces back into records, and notices the pieces that are lost, repeated or damaged.

use nor_hal::for_stores::bytes;

use super::decoder::{Decoder, Step};
use super::piece::{Content, PieceHeader};
use crate::Seq;
use crate::layout::{MAX_RECORD, WINDOWS};

/// The memory with which a [`Receiver`] takes any log: the largest window and the longest record.
pub const RECEIVER_MEMORY: usize = *WINDOWS.end() + MAX_RECORD;

/// What a piece brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum Received<'a> {
    /// A record. A receiver gives each number at most once, in rising order.
    Record {
        /// Its number.
        seq: Seq,
        /// Its bytes, in the receiver's memory.
        data: &'a [u8],
    },
    /// Records that this receiver will not give.
    Missing(Missing),
    /// The receiver has had all of this piece before.
    Repeated,
    /// The first piece of the upload is lost. The receiver was not told where the upload starts,
    /// so it cannot say which records that piece held.
    MissedStart,
}

/// A run of records that did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub struct Missing {
    /// The first missing number.
    pub start: Seq,
    /// The first number after the run.
    pub end: Seq,
    /// Why they are missing.
    pub cause: Cause,
}

/// Why records did not arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum Cause {
    /// They were in a piece that was lost or damaged, or were compressed against records that the
    /// receiver lacks. [`Upload::at`](super::Upload::at) can send them again.
    LostPiece,
    /// The device had overwritten or cleared them.
    Dropped,
    /// The device's flash no longer held them. Some of these numbers may never have been used.
    DamagedFlash,
    /// The record is longer than the receiver's memory holds.
    TooLong,
}

/// Why a piece was refused. The receiver is unchanged, so the piece may be sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum PieceError {
    /// The bytes are not exactly one piece with the right checksum.
    #[error("the bytes are a damaged piece, or no piece of an upload")]
    Damaged,
    /// The receiver's memory is smaller than the log's window.
    #[error("the receiver needs {needed} bytes for the log's window, and more for a record")]
    MemoryTooSmall {
        /// The size of the window.
        needed: usize,
    },
}

/// Turns the pieces from one log back into records.
///
/// It takes any bytes without a panic, and uses no memory but its own 2 KB and `M`. The checksums
/// find accidents, not forgery, so authenticate the sender by other means.
pub struct Receiver<M> {
    /// The window, then the record.
    memory: M,
    /// The first record that has been neither given nor reported missing.
    next: Option<Seq>,
    decoder: Option<Decoder>,
    has_begun: bool,
    is_up_to_date: bool,
}

impl<M> core::fmt::Debug for Receiver<M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Receiver").field("position", &self.next).finish_non_exhaustive()
    }
}

impl<M: AsMut<[u8]>> Receiver<M> {
    /// A receiver that starts wherever the upload does. `memory` must hold the log's window and
    /// its longest record. [`RECEIVER_MEMORY`] bytes are always enough.
    pub const fn new(memory: M) -> Self {
        Self { memory, next: None, decoder: None, has_begun: false, is_up_to_date: false }
    }

    /// A receiver that gives no record before `seq`, and accounts for every one from there on.
    pub const fn at(seq: Seq, memory: M) -> Self {
        Self { memory, next: Some(seq), decoder: None, has_begun: true, is_up_to_date: false }
    }

    /// The first record that has been neither given nor reported missing, once that is known.
    pub const fn position(&self) -> Option<Seq> {
        self.next
    }

    /// Whether the device had nothing more to send after the latest piece. If this is false when
    /// the pieces stop, the last ones are lost.
    pub const fn is_up_to_date(&self) -> bool {
        self.is_up_to_date
    }

    /// Gives the memory back.
    pub fn release(self) -> M {
        self.memory
    }

    /// Takes the next piece. Read the result to its end, or the rest of the piece counts as lost.
    ///
    /// # Errors
    /// [`PieceError`]. If the upload goes on without this piece, the next one reports which
    /// records are missing.
    pub fn receive<'a>(&'a mut self, piece: &'a [u8]) -> Result<Delivery<'a, M>, PieceError> {
        let (header, payload) = match PieceHeader::decode(piece) {
            Ok((header, payload, len)) if len == piece.len() => (header, payload),
            _ => return Err(PieceError::Damaged),
        };
        if self.memory.as_mut().len() < header.window {
            return Err(PieceError::MemoryTooSmall { needed: header.window });
        }
        let missed_start = !core::mem::replace(&mut self.has_begun, true) && !header.is_first;
        if header.content != Content::History {
            let after_history = self.decoder.as_ref().map(|decoder| decoder.point.seq);
            self.next.get_or_insert(after_history.unwrap_or(header.seq));
        }
        let lost = |cause| Finding::Lost { end: header.seq.plus(header.count), cause };
        let (unread, finding) = match header.content {
            Content::Records | Content::History => (self.join(&header, payload), None),
            _ if self.has_passed(header.seq.plus(header.count)) => (None, None),
            Content::Dropped => (Some(payload), Some(lost(Cause::Dropped))),
            Content::Damaged => (Some(payload), Some(lost(Cause::DamagedFlash))),
        };
        self.is_up_to_date &= unread.is_none();
        let notice = match unread {
            None => Some(Received::Repeated),
            Some(_) => missed_start.then_some(Received::MissedStart),
        };
        Ok(Delivery { receiver: self, header, unread, notice, reached: header.seq, finding })
    }

    /// Whether every record before `seq` is accounted for.
    fn has_passed(&self, seq: Seq) -> bool {
        self.next.is_none_or(|next| !next.precedes(seq))
    }

    /// Prepares the decoder for a piece, and returns the part of `payload` to decode. `None` if
    /// the piece holds nothing new.
    fn join<'p>(&mut self, header: &PieceHeader, payload: &'p [u8]) -> Option<&'p [u8]> {
        if let Some(decoder) = &self.decoder
            && !decoder.point.precedes(header)
            // A decoder that lacks some history takes the chance to start its page again.
            && (decoder.is_whole || !header.starts_page)
        {
            let (old, new) = bytes::split(payload, decoder.point.find(header, payload)?);
            // The numbers alone do not prove that the device has the history that was decoded
            // here. It may have begun a new page, or given a number again after a faint tear.
            if header.history.update(old) == decoder.history && header.window == decoder.window {
                return Some(new);
            }
        }
        let rest;
        (self.decoder, rest) = Decoder::start(header, payload).unzip();
        Some(rest.unwrap_or_default())
    }
}

/// What a piece says of the records from [`Delivery::reached`] on.
#[derive(Clone, Copy)]
enum Finding {
    Record { len: usize },
    Lost { end: Seq, cause: Cause },
}

/// What one piece brings. Call [`next_item`](Self::next_item) until it gives `None`.
#[must_use = "the piece is decoded only as its items are read"]
pub struct Delivery<'a, M> {
    receiver: &'a mut Receiver<M>,
    header: PieceHeader,
    /// The payload that has yet to be decoded. `None` once the piece is finished.
    unread: Option<&'a [u8]>,
    notice: Option<Received<'static>>,
    /// Any record before this one that has not been given is missing.
    reached: Seq,
    finding: Option<Finding>,
}

impl<M> core::fmt::Debug for Delivery<'_, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Delivery").finish_non_exhaustive()
    }
}

impl<M: AsMut<[u8]>> Delivery<'_, M> {
    /// The next record, or word of what is wrong. A record borrows the receiver's memory, which is
    /// why this type is not an iterator.
    pub fn next_item(&mut self) -> Option<Received<'_>> {
        if let Some(notice) = self.notice.take() {
            return Some(notice);
        }
        self.decode_next()?;
        let receiver = &mut *self.receiver;
        let start = receiver.next.unwrap_or(self.reached);
        let (end, cause) =
            if self.header.content != Content::History && start.precedes(self.reached) {
                (self.reached, Cause::LostPiece)
            } else {
                match self.finding.take() {
                    Some(Finding::Lost { end, cause }) => (end, cause),
                    Some(Finding::Record { len }) => {
                        let record = bytes::after(receiver.memory.as_mut(), self.header.window);
                        if let Some(data) = record.get(..len) {
                            receiver.next = Some(start.plus(1));
                            return Some(Received::Record { seq: start, data });
                        }
                        (start.plus(1), Cause::TooLong)
                    }
                    None => {
                        (self.unread, receiver.is_up_to_date) = (None, self.header.is_last);
                        return None;
                    }
                }
            };
        receiver.next = Some(end);
        Some(Received::Missing(Missing { start, end, cause }))
    }

    /// Decodes until there is a finding or the payload ends. `None` if the piece is finished.
    fn decode_next(&mut self) -> Option<()> {
        let (unread, receiver) = (self.unread.as_mut()?, &mut *self.receiver);
        let has_records = self.header.content == Content::Records;
        while self.finding.is_none()
            && let Some(decoder) = &mut receiver.decoder
        {
            if unread.is_empty() {
                if has_records {
                    self.reached = decoder.point.seq;
                }
                break;
            }
            match decoder.step(unread, receiver.memory.as_mut()) {
                Step::Record { seq, len }
                    if has_records
                        && receiver.next.is_some_and(|next| next == seq || next.precedes(seq)) =>
                {
                    (self.reached, self.finding) = (seq, Some(Finding::Record { len }));
                }
                Step::Malformed => receiver.decoder = None,
                Step::Record { .. } | Step::Nothing => {}
            }
        }
        Some(())
    }
}
