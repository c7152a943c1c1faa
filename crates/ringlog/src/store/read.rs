//! Reading records, and checking them all.

use nor_hal::for_stores::bytes;

use super::state::Ending;
use super::walk::{Found, Walk};
use super::{COMPRESSES, Flash, Inflater, RingLog, flavor};
use crate::codec::{Output, Ring, Table};
use crate::cursor::Place;
use crate::error::InnerError;
use crate::layout::{Kind, Page, PageNo};
use crate::{Cursor, Error, Gap, Health, Item, Loss, Seq};

pub(super) const CACHE: usize = 96;

/// An [`Item`] whose record may not have fitted the buffer.
pub(super) enum ReadStep {
    Record { seq: Seq, len: usize },
    Gap(Gap),
}

pub(super) fn any_record(_: &[u8]) -> bool {
    true
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Reads the record at `cursor` into `buffer`, or reports a gap, and moves on.
    /// `None` is the end of the log for now; the cursor will see later appends.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`], [`Error::MemoryTooSmall`] for the cursor's
    /// window, or [`Error::Device`]. The cursor then stays at the same record.
    pub async fn read<'b, W: AsMut<[u8]>>(
        &mut self,
        cursor: &mut Cursor<W>,
        buffer: &'b mut [u8],
    ) -> Result<Option<Item<'b>>, Error<F::Error>> {
        Ok(match self.step(cursor, buffer, any_record).await? {
            Some(ReadStep::Record { seq, len }) => {
                let Some(data) = buffer.get(..len) else {
                    (cursor.next, cursor.place) = (Some(seq), None);
                    return Err(Error::BufferTooSmall { needed: len });
                };
                Some(Item::Record { seq, data })
            }
            Some(ReadStep::Gap(gap)) => Some(Item::Gap(gap)),
            None => None,
        })
    }

    /// Verifies and decodes every record. It never writes. `window` needs
    /// [`Config::window_size`](crate::Config::window_size) bytes.
    ///
    /// # Errors
    /// [`Error::MemoryTooSmall`] or [`Error::Device`]. Damage is not an error,
    /// but part of the result.
    pub async fn check(&mut self, window: &mut [u8]) -> Result<Health, Error<F::Error>> {
        let mut cursor = Cursor::oldest(window);
        let mut health = Health::default();
        while let Some(step) = self.step(&mut cursor, &mut [], any_record).await? {
            match step {
                ReadStep::Record { len, .. } => {
                    health.records += 1;
                    health.record_bytes += len as u64;
                }
                ReadStep::Gap(gap) => {
                    health.gaps += 1;
                    health.first_gap.get_or_insert(gap);
                }
            }
        }
        Ok(health)
    }

    /// Reads on to the first record whose start `is_wanted`, to a gap, or to the last record of
    /// the page.
    pub(super) async fn step<W: AsMut<[u8]>>(
        &mut self,
        cursor: &mut Cursor<W>,
        buffer: &mut [u8],
        is_wanted: impl FnMut(&[u8]) -> bool,
    ) -> Result<Option<ReadStep>, Error<F::Error>> {
        let needed = if COMPRESSES { self.config().window_size() } else { 0 };
        let window =
            cursor.window.as_mut().get_mut(..needed).ok_or(Error::MemoryTooSmall { needed })?;
        self.recover_if_stale().await?;
        let state = &self.state;
        let want = cursor.next.unwrap_or(self.oldest_number());
        if !want.precedes(state.next_seq) {
            return Ok(None);
        }
        let step = if let Some(gap) = self.gap_before_oldest(want) {
            ReadStep::Gap(gap)
        } else {
            let mut place = match cursor
                .place
                .take()
                .filter(|place| place.page.number >= state.oldest.number)
            {
                Some(place) => place,
                None => {
                    cursor.table.is_set = false;
                    self.seek(want).await?
                }
            };
            let step =
                self.decode(want, &mut place, &mut cursor.table, window, buffer, is_wanted).await?;
            cursor.place = Some(place);
            step
        };
        match step {
            ReadStep::Record { seq, .. } => cursor.next = Some(seq.plus(1)),
            ReadStep::Gap(gap) => (cursor.next, cursor.place) = (Some(gap.end), None),
        }
        Ok(Some(step))
    }

    /// The oldest number that has not been dropped. Its record may be lost to damage.
    #[inline(always)]
    pub(super) fn oldest_number(&self) -> Seq {
        let state = &self.state;
        if state.lost_oldest { state.progress.first_uncleared } else { state.first_seq() }
    }

    /// The gap at `want`, if that is older than the oldest record.
    #[inline(always)]
    pub(super) fn gap_before_oldest(&self, want: Seq) -> Option<Gap> {
        let (state, oldest) = (&self.state, self.oldest_number());
        if state.age(want) > state.age(oldest) {
            Some(Gap { start: want, end: oldest, loss: Loss::Dropped })
        } else if state.age(want) > state.age(state.first_seq()) {
            let loss = Loss::Damaged { offset: self.pages.shape.start(state.oldest.predecessor()) };
            Some(Gap { start: want, end: state.first_seq(), loss })
        } else {
            None
        }
    }

    pub(super) fn start_of(&self, page: Page) -> Place {
        Place {
            position: self.pages.first_entry(&page),
            page,
            successor: None,
            seq: page.first_seq,
            inflated: 0,
        }
    }

    /// The start of the last page that begins at or before `want`.
    pub(super) async fn seek(&mut self, want: Seq) -> Result<Place, InnerError<F::Error>> {
        let state = &self.state;
        let (mut low, mut high) = (state.oldest, state.head.number.plus(1));
        while high.0 - low.number.0 > 1 {
            let middle = PageNo(low.number.0 + (high.0 - low.number.0) / 2);
            let page = self.pages.first_live(middle, &state.head).await?;
            if page.number < high && state.age(page.first_seq) >= state.age(want) {
                low = page;
            } else {
                high = middle;
            }
        }
        Ok(self.start_of(low))
    }

    /// Decodes from `place` as far as record `want`, or the damage that hides it. If that record
    /// is not wanted after all, it goes on within the page.
    async fn decode(
        &mut self,
        mut want: Seq,
        place: &mut Place,
        table: &mut Table,
        window: &mut [u8],
        record: &mut [u8],
        mut is_wanted: impl FnMut(&[u8]) -> bool,
    ) -> Result<ReadStep, InnerError<F::Error>> {
        let (state, shape) = (&self.state, self.pages.shape);
        loop {
            if place.successor.is_none() && place.page.number < state.head.number {
                place.successor =
                    Some(self.pages.first_live(place.page.number.plus(1), &state.head).await?);
            }
            match place.successor {
                Some(next) if state.age(next.first_seq) >= state.age(want) => {
                    (*place, table.is_set) = (self.start_of(next), false)
                }
                _ => break,
            }
        }
        let mut cache = [0; CACHE];
        let mut walk = Walk::from_place(&mut self.pages, place, &mut cache);
        let mut output =
            Output { window: Ring { bytes: window, end: place.inflated }, record, len: 0 };
        let mut inflater = Inflater::new();
        let offset = loop {
            let entry = match walk.next().await? {
                Found::Entry(entry) => entry,
                Found::Damage(offset) => break offset,
                // The records should be in a page that has lost its headers, if there is one.
                Found::End { .. } => match place.successor.map(|next| next.predecessor()) {
                    Some(missing) if missing != place.page.number => break shape.start(missing),
                    None if state.next_distance > 1 => {
                        break shape.start(state.head.number.plus(state.next_distance - 1));
                    }
                    _ => break walk.position.offset,
                },
            };
            if entry.kind == Kind::Table {
                walk.table(&entry, table).await?;
            } else if entry.kind.is_record() {
                if !walk.inflate(&entry, &mut inflater, table, &mut output).await? {
                    break entry.offset;
                }
                let seq = place.seq;
                place.seq = seq.plus(1);
                if seq == want {
                    if !is_wanted(bytes::front(output.record, output.len))
                        && place.seq != place.end(state.next_seq)
                    {
                        want = place.seq;
                        continue;
                    }
                    (place.position, place.inflated) = (walk.position, output.window.end);
                    return Ok(ReadStep::Record { seq, len: output.len });
                }
            }
        };
        let end = place.end(state.next_seq);
        if place.successor.is_none() {
            // Records appended behind the damage could never be read.
            self.state.ending = Ending::Damaged;
        }
        Ok(ReadStep::Gap(Gap { start: want, end, loss: Loss::Damaged { offset } }))
    }
}
