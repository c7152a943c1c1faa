//! The ring of records: finds the newest, settles it, and adds the next.

use nor_hal::for_stores::{IoError, bytes};

use super::hal::{Eeprom, ReadAt, flavor};
use super::{Attempt, Trust};
use crate::layout::correction::Verdict;
use crate::layout::v2::{MAX_RECORD_LEN, Record, SPARES, Sequence, following};
use crate::{Condition, Damage};

use super::super::headers::{HeaderState, Rewrite};
use super::super::journal::Journal;
use super::super::pages::{Pages, Scratch};

/// How many bytes are read back at a time. The deepest call of the store holds them on its stack.
const CHUNK: usize = 16;

#[flavor]
impl<D: Eeprom> Pages<D> {
    /// Whether one read gives `bytes` at `address`. A bad read only makes the write be repeated.
    async fn reads_back(
        &mut self,
        mut address: u32,
        bytes: &[u8],
    ) -> Result<bool, IoError<D::Error>> {
        let mut buffer = [0; CHUNK];
        for piece in bytes.chunks(CHUNK) {
            let found = bytes::front_mut(&mut buffer, piece.len());
            self.read_at(address, found).await?;
            if found != piece {
                return Ok(false);
            }
            address += CHUNK as u32;
        }
        Ok(true)
    }

    /// Writes `bytes` from `address`, even if they seem to be there: a weak page can seem so.
    pub(in super::super) async fn overwrite(
        &mut self,
        mut address: u32,
        bytes: &[u8],
    ) -> Attempt<D::Error> {
        for page in bytes.chunks(self.shape.page_size.max(1) as usize) {
            let mut first = None;
            loop {
                let outcome = self.device.write_page(self.base + address, page).await;
                // If the bus is down or the power is gone, this read fails too.
                let has_stuck = self.reads_back(address, page).await?;
                match (first, outcome) {
                    (None | Some(Ok(())), Ok(())) if has_stuck => break,
                    (None, outcome) => first = Some(outcome),
                    (Some(Ok(())), Ok(())) => return Ok(Err(IoError::Verify)),
                    (Some(Err(_)), Err(error)) => return Ok(Err(IoError::Device(error))),
                    // An error that does not repeat is the bus's, and not the page's.
                    (Some(Err(error)), Ok(())) | (Some(Ok(())), Err(error)) => {
                        return Err(IoError::Device(error));
                    }
                }
            }
            address += self.shape.page_size;
        }
        Ok(Ok(()))
    }

    /// Reads the record at `place` into `bytes`. If it is readable, gives its sequence number and
    /// whether it was exact.
    async fn read_record(
        &mut self,
        place: u8,
        bytes: &mut [u8; MAX_RECORD_LEN],
    ) -> Result<Option<(Sequence, Verdict)>, IoError<D::Error>> {
        let address = self.shape.record_at(place);
        let bytes = bytes::front_mut(bytes, self.shape.record_len());
        // The CRC vouches for an exact record. Any other result may come from a bad read, so a
        // correction is believed from the second read on, and a failure only from the third.
        for attempt in 0..3 {
            self.read_at(address, bytes).await?;
            if let Some(found) = Record::verify(bytes, address, &self.shape)
                && (attempt > 0 || found.1 == Verdict::Exact)
            {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    /// Takes the newest record into RAM, and tells whether any was readable.
    pub(super) async fn find_newest_record(&mut self) -> Result<bool, IoError<D::Error>> {
        let (ring, mut bytes, mut found) = (&mut self.ring, [0; MAX_RECORD_LEN], false);
        for place in 0..self.pages.shape.records() {
            if let Some((sequence, _)) = self.pages.read_record(place, &mut bytes).await?
                && (!found || sequence.is_after(ring.newest.sequence))
            {
                ring.newest.decode(bytes::front(&bytes, self.pages.shape.record_len()));
                (ring.place, found) = (place, true);
            }
        }
        Ok(found)
    }

    /// Brings RAM up to date, if it is stale. It writes nothing.
    pub(in super::super) async fn refresh_v2(&mut self) -> Result<(), IoError<D::Error>> {
        if self.ring.trust == Trust::Stale {
            if !self.find_newest_record().await? {
                // The caller sees this as `Error::Corrupt`.
                return Err(IoError::OutOfRange);
            }
            if let Some(last) = self.ring.newest.directory.entries().last() {
                self.ring.next_buffer = following(last.buffer(), self.pages.shape.buffers);
            }
            self.ring.trust = Trust::Read;
        }
        Ok(())
    }

    /// Whether the record at `place` may be the highest firm one, which a later boot may need.
    async fn may_be_needed(
        &mut self,
        place: u8,
        bytes: &mut [u8; MAX_RECORD_LEN],
    ) -> Result<bool, IoError<D::Error>> {
        let found = self.pages.read_record(place, bytes).await?;
        let newest = self.ring.newest.sequence;
        let Some((found, _)) = found.filter(|&(found, _)| newest.may_rest_on(found)) else {
            return Ok(false);
        };
        // Cuts can fill the ring with copies. One is given up if so many others rank at least as
        // high that the store would have no place left to write.
        let mut as_high = 0;
        for other in 0..self.pages.shape.records() {
            let other = self.pages.read_record(other, bytes).await?;
            as_high += u8::from(other.is_some_and(|(other, _)| !found.is_after(other)));
        }
        Ok(as_high < self.pages.shape.records() - SPARES)
    }

    /// Writes the record in RAM, as number `sequence`, to the next place that takes it.
    /// It leaves RAM stale: only the caller knows whether the store is now settled.
    async fn append(&mut self, sequence: Sequence) -> Result<(), IoError<D::Error>> {
        (self.ring.newest.sequence, self.ring.trust) = (sequence, Trust::Stale);
        let (mut bytes, mut outcome) = ([0; MAX_RECORD_LEN], Err(IoError::Verify));
        // Every place but that of the previous record.
        for _ in 1..self.pages.shape.records() {
            self.ring.place = following(self.ring.place, self.pages.shape.records());
            // Any other record follows one that this boot wrote, which is the highest firm one.
            if sequence.is_first_copy() && self.may_be_needed(self.ring.place, &mut bytes).await? {
                continue;
            }
            let address = self.pages.shape.record_at(self.ring.place);
            let bytes = bytes::front_mut(&mut bytes, self.pages.shape.record_len());
            self.ring.newest.encode(address, bytes);
            outcome = self.pages.overwrite(address, bytes).await?;
            if outcome.is_ok() {
                break;
            }
        }
        outcome
    }

    /// Writes the record in RAM as the successor of a settled one.
    pub(super) async fn commit_record(&mut self) -> Result<(), IoError<D::Error>> {
        self.append(self.ring.newest.sequence.commit()).await?;
        self.ring.trust = Trust::Settled;
        Ok(())
    }

    /// Makes sure that every later boot finds the state that this one has found. Until then a
    /// weak record may vanish or appear, so no buffer is known to be free.
    async fn settle(&mut self) -> Result<(), IoError<D::Error>> {
        if self.ring.trust == Trust::Read {
            let found = self.ring.newest.sequence;
            for sequence in [found.first_copy(), found.second_copy()] {
                self.append(sequence).await?;
            }
            self.ring.trust = Trust::Settled;
        }
        Ok(())
    }

    /// Makes the store ready for a transaction.
    pub(in super::super) async fn recover_v2(
        &mut self,
        scratch: &mut Scratch<'_>,
    ) -> Result<(), IoError<D::Error>> {
        self.refresh_v2().await?;
        if self.ring.newest.doubts_headers {
            // COMMIT POINT of `format` and of `upgrade`, in the second header. It comes before any
            // record, because a weak header could still bring back the version 1 store there.
            self.pages.write_headers(HeaderState::Final, Rewrite::Both).await?;
        }
        self.settle().await?;
        if self.ring.newest.doubts_headers {
            self.ring.newest.doubts_headers = false;
            self.commit_record().await?;
        }
        // Failed writes or a large commit have left more entries than a transaction can work beside.
        let before = self.ring.newest.directory.len();
        if before > self.pages.shape.usual_entries() {
            let _ = self.send_pages_home(0, scratch.data).await?;
            if self.ring.newest.directory.len() < before {
                self.commit_record().await?;
            }
            self.ring.trust = Trust::Settled;
        }
        Ok(())
    }

    /// What is wrong with the newest record, or with the one that a cut would have torn.
    /// No other record matters, and each is replaced when the ring comes round to it.
    pub(in super::super) async fn record_damage(
        &mut self,
    ) -> Result<Option<Damage>, IoError<D::Error>> {
        let (pages, ring, mut bytes) = (&mut self.pages, &self.ring, [0; MAX_RECORD_LEN]);
        let next = following(ring.place, pages.shape.records());
        let exact = Some((ring.newest.sequence, Verdict::Exact));
        let (condition, place) =
            if ring.newest.doubts_headers || pages.read_record(next, &mut bytes).await?.is_none() {
                (Condition::InterruptedWrite, next)
            } else if pages.read_record(ring.place, &mut bytes).await? != exact {
                (Condition::DamagedStructure, ring.place)
            } else {
                return Ok(None);
            };
        Ok(Some(Damage { condition, offset: pages.shape.record_at(place), page: None }))
    }

    /// Adds records until there is no [damage](Self::record_damage), for one lap at most.
    pub(in super::super) async fn repair_records(
        &mut self,
        scratch: &mut Scratch<'_>,
    ) -> Result<(), IoError<D::Error>> {
        self.refresh_v2().await?;
        for _ in 0..self.pages.shape.records() {
            if self.record_damage().await?.is_none() {
                break;
            }
            let before = self.ring.newest.sequence;
            self.recover_v2(scratch).await?;
            if self.ring.newest.sequence == before {
                self.commit_record().await?;
            }
        }
        Ok(())
    }
}
