//! Hands out the stored form of the records in pieces. Nothing here inflates or writes.

use nor_hal::for_stores::{Crc32c, bytes};

use super::read::CACHE;
use super::state::Ending;
use super::walk::{Found, Walk};
use super::{COMPRESSES, Flash, RingLog, flavor};
use crate::error::InnerError;
use crate::layout::{Kind, Prefix};
use crate::upload::piece::{Content, PieceHeader};
use crate::upload::{MIN_PIECE, Outgoing, Piece, Upload};
use crate::{Error, Loss, Seq};

/// What [`RingLog::fill_payload`] has put into a payload.
struct Copied {
    len: usize,
    /// Where the first record ends, or 0.
    lead: usize,
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Fills `buffer` with the next piece of `upload`, for a
    /// [`Receiver`](crate::upload::Receiver). The records stay compressed, and may span pieces.
    /// `None` is the end of the log for now; the upload will see later appends.
    ///
    /// It never writes. Call [`mark_uploaded`](Self::mark_uploaded) for what the server has
    /// confirmed, so that an upload after a reboot goes on from there.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`] below [`MIN_PIECE`] bytes, [`Error::Corrupt`] or
    /// [`Error::Device`]. The next call then leaves nothing out.
    pub async fn upload<'b>(
        &mut self,
        upload: &mut Upload,
        buffer: &'b mut [u8],
    ) -> Result<Option<Piece<'b>>, Error<F::Error>> {
        if buffer.len() < MIN_PIECE {
            return Err(Error::BufferTooSmall { needed: MIN_PIECE });
        }
        self.recover_if_stale().await?;
        let want = *upload.next.get_or_insert(self.state.progress.upload);
        if !want.precedes(self.state.next_seq) {
            return Ok(None);
        }
        let mut header = PieceHeader {
            content: Content::Damaged,
            starts_page: false,
            is_first: !upload.has_begun,
            is_last: false,
            window: self.config().window_size(),
            lead: 0,
            history: Crc32c::default(),
            seq: want,
            count: 0,
        };
        let stream = upload.stream.take();
        let (len, next) = if let Some(gap) = self.gap_before_oldest(want) {
            if gap.loss == Loss::Dropped {
                header.content = Content::Dropped;
            }
            (0, gap.end)
        } else {
            let (mut stream, end) = self.stream_of(want, stream).await?;
            if !(COMPRESSES && upload.owes_history) {
                self.fill_payload(&mut stream, want, buffer, false).await?;
            }
            let is_history = stream.place.seq != want;
            let mut data = PieceHeader {
                content: if is_history { Content::History } else { Content::Records },
                starts_page: stream.place.seq == stream.place.page.first_seq
                    && stream.record_sent == 0,
                history: stream.history,
                seq: stream.place.seq,
                count: stream.record_sent.into(),
                ..header
            };
            let (until, room) = (if is_history { want } else { end }, data.payload_room(buffer));
            let copied = self.fill_payload(&mut stream, until, room, true).await?;
            if copied.len > 0 {
                let next = if is_history { want } else { stream.place.seq };
                data.lead = copied.lead;
                (header, upload.owes_history, upload.stream) = (data, is_history, Some(stream));
                (copied.len, next)
            } else {
                if stream.place.successor.is_none() {
                    // Records appended behind the damage could never be read.
                    self.state.ending = Ending::Damaged;
                }
                (0, end)
            }
        };
        if len == 0 {
            // After `clear`, the next record may be compressed against some that were never sent.
            (header.count, upload.owes_history) = (next.since(want), true);
        }
        header.is_last = next == self.state.next_seq;
        (upload.next, upload.has_begun) = (Some(next), true);
        let last_seq = (next != want).then_some(Seq(next.0.wrapping_sub(1)));
        Ok(Some(Piece { bytes: header.enclose(buffer, len), last_seq }))
    }

    /// The stream of the page that holds `want`, which is `current` if that still serves, and the
    /// first number after that page.
    async fn stream_of(
        &mut self,
        want: Seq,
        mut current: Option<Outgoing>,
    ) -> Result<(Outgoing, Seq), InnerError<F::Error>> {
        current.take_if(|stream| stream.place.page.number < self.state.oldest.number);
        for _ in 0..2 {
            let mut stream = match current.take() {
                Some(stream) => stream,
                None => Outgoing::at_start(self.seek(want).await?),
            };
            let end = self.end_of_page(&mut stream.place).await?;
            if self.state.age(end) < self.state.age(want) {
                return Ok((stream, end));
            }
        }
        Err(InnerError::Corrupt)
    }

    /// Moves `stream` on to record `until`, or to damage, and copies what it passes into `room`.
    /// If it `keeps` the copy, it also stops when `room` is full.
    ///
    /// An entry is verified again for each piece that takes a part of it, because the flash may
    /// rot between two pieces.
    async fn fill_payload(
        &mut self,
        stream: &mut Outgoing,
        until: Seq,
        room: &mut [u8],
        keeps: bool,
    ) -> Result<Copied, InnerError<F::Error>> {
        let (place, mut cache) = (&mut stream.place, [0; CACHE]);
        let mut walk = Walk::from_place(&mut self.pages, place, &mut cache);
        let mut copied = Copied { len: 0, lead: 0 };
        while place.seq != until
            && let Found::Entry(entry) = walk.next().await?
        {
            let prefix = Prefix::new(entry.kind, entry.body.len());
            let prefix_len = 1 + prefix.length().len() as u32;
            let is_sent = entry.kind.is_record() || entry.kind == Kind::Table;
            while is_sent && stream.entry_sent < prefix_len + prefix.body_len() {
                let free = bytes::after_mut(room, if keeps { copied.len } else { 0 });
                if free.is_empty() {
                    return Ok(copied);
                }
                let len = match stream.entry_sent {
                    0 => bytes::copy(free, &[prefix.tag]),
                    sent if sent < prefix_len => {
                        bytes::copy(free, bytes::after(prefix.length(), sent as usize - 1))
                    }
                    sent => walk.body_part(&entry, sent - prefix_len, free).await?,
                };
                stream.history = stream.history.update(bytes::front(free, len));
                stream.entry_sent += len as u32;
                stream.record_sent += len as u32;
                copied.len += len;
            }
            (place.position, stream.entry_sent) = (walk.position, 0);
            if entry.kind.is_record() {
                (place.seq, stream.record_sent) = (place.seq.plus(1), 0);
                if copied.lead == 0 {
                    copied.lead = copied.len;
                }
            }
        }
        Ok(copied)
    }
}
