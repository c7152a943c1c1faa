//! Decides what the log is: at a mount, and after a write on this handle has failed.

use nor_hal::for_stores::{IoError, Unreadable};

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv, NOWHERE};
use crate::layout::{Basis, Frame, HEADERS_LEN, Header, Role};
use crate::log::{Cursor, Head, Log};
use crate::{Error, IndexEntry};

/// How far the opening of a sector got. The format page argues each case.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// Its base is not known to be whole.
    Unfinished,
    /// Its base is whole and firm, but header B does not show.
    Unconfirmed,
    /// Header B shows, and the checkpoint after it does not.
    Confirmed,
    Finished,
}

/// What a search for the head does about the newest unconfirmed sector.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Unconfirmed {
    PassOver,
    /// It has passed over one, which was opened on this basis.
    PassedOver {
        basis: Basis,
    },
    Accept,
}

impl Unconfirmed {
    /// Whether the search is for the basis of a newer sector, and `header` is not that basis.
    fn looks_past(self, header: &Header) -> bool {
        matches!(self, Self::PassedOver { basis } if !basis.names(header))
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Finds the log and fills the index. It never writes.
    ///
    /// After [`Error::WrongGeometry`] the log is still known, if it could be read, so that a
    /// format can replace it atomically.
    pub(super) async fn recover(&mut self) -> Result<(), Error<F::Error>> {
        let mut unconfirmed = Unconfirmed::PassOver;
        loop {
            let outcome = self.take_newest_log(&mut unconfirmed).await?;
            match unconfirmed {
                // An earlier boot saw header B, which was a faint tear, and began to erase.
                Unconfirmed::PassedOver { .. } => unconfirmed = Unconfirmed::Accept,
                _ => return outcome,
            }
        }
    }

    /// As [`recover`](Self::recover), but a first format counts even without its header B.
    pub(super) async fn recover_first_format(&mut self) -> Result<(), Error<F::Error>> {
        self.take_newest_log(&mut Unconfirmed::Accept).await?
    }

    /// Takes the newest sector that counts as the head, and reads its log. It leaves
    /// `unconfirmed` at `PassedOver` only if that log is not the intact one that it expected.
    async fn take_newest_log(
        &mut self,
        unconfirmed: &mut Unconfirmed,
    ) -> Io<Result<(), Error<F::Error>>, F> {
        let shape = self.shape();
        let mut verdict = Error::NotFormatted;
        let mut passed = None;
        // Crafted sequence numbers can form a circle, so the search needs a bound.
        for _ in 0..shape.sectors() {
            let Some(header) = self.newest_header(passed.as_ref(), &mut verdict).await? else {
                break;
            };
            let is_newest = passed.replace(header).is_none();
            if is_newest {
                self.next_sequence = header.sequence.wrapping_add(1);
                self.newest_sector = header.sector;
            }
            let same_range =
                header.origin == self.span.start && header.shape.size == self.span.len() as u32;
            if !header.shape.has_device_of(shape) {
                verdict = Error::WrongGeometry;
                continue;
            }
            let is_superseded = self.is_superseded(&header).await?;
            let standing = self.scan_head(&header).await?;
            match standing {
                Standing::Unconfirmed | Standing::Confirmed if is_superseded => continue,
                Standing::Unfinished => {
                    // Header B there means that an import had gone on to the next sector.
                    if is_newest && self.shows_second_header(header.sector).await? {
                        self.newest_sector += shape.sector_size;
                    }
                    continue;
                }
                Standing::Unconfirmed if *unconfirmed == Unconfirmed::PassOver => {
                    // A first format that got no further is simply done again.
                    if header.basis.len != 0 {
                        *unconfirmed = Unconfirmed::PassedOver { basis: header.basis };
                    }
                    continue;
                }
                // A failed write can leave several of these on one basis.
                Standing::Unconfirmed if unconfirmed.looks_past(&header) => continue,
                _ => {}
            }
            // The next write must outrank a sector that was passed over, in case it counts later.
            self.found_torn_write |= !is_newest;
            if !is_newest || header.is_sealed {
                self.head = Head::Closed;
            }
            let mut outcome = Ok(());
            match self.read_log().await {
                Ok(()) => {}
                Err(IoError::Device(error)) => return Err(IoError::Device(error)),
                Err(_) => (self.log.sectors, outcome) = (0, Err(Error::Corrupt)),
            }
            let is_intact = outcome.is_ok() && !self.fell_back;
            match *unconfirmed {
                // What looked like header B may be the work of a cut erase.
                Unconfirmed::PassOver if standing == Standing::Confirmed && !is_intact => {
                    *unconfirmed = Unconfirmed::PassedOver { basis: header.basis };
                    continue;
                }
                Unconfirmed::PassedOver { basis }
                    if is_intact && basis.is_kept_by(&header, self.log.end) =>
                {
                    *unconfirmed = Unconfirmed::PassOver;
                }
                _ => {}
            }
            self.fell_back |= header.fell_back;
            return Ok(if same_range { outcome } else { Err(Error::WrongGeometry) });
        }
        (self.log, self.last_commit_at) = (Log::NONE, NOWHERE);
        Ok(Err(verdict))
    }

    /// Whether another sector was finished after the basis of `header`. That happens if a cut
    /// erase left `header` too weak to be seen, so that its sequence number was not outranked.
    async fn is_superseded(&mut self, header: &Header) -> Io<bool, F> {
        let mut sector = self.span.start;
        while sector < self.span.end {
            if sector != header.sector
                && let Ok(other) = self.read_header(sector).await?
                && other.shape.has_device_of(header.shape)
                && header.basis.precedes(&other)
                && self.scan_head(&other).await? == Standing::Finished
            {
                return Ok(true);
            }
            sector += self.shape().sector_size;
        }
        Ok(false)
    }

    /// The newest header that is older than `passed`. A header of another format version
    /// changes `verdict`.
    async fn newest_header(
        &mut self,
        passed: Option<&Header>,
        verdict: &mut Error<F::Error>,
    ) -> Io<Option<Header>, F> {
        let mut newest = None;
        let mut sector = self.span.start;
        while sector < self.span.end {
            match self.read_header(sector).await? {
                Ok(header)
                    if passed.is_none_or(|passed| passed.is_newer_than(&header))
                        && newest.as_ref().is_none_or(|newest| header.is_newer_than(newest)) =>
                {
                    newest = Some(header);
                }
                Err(Unreadable::Version(version)) => *verdict = Error::UnsupportedVersion(version),
                _ => {}
            }
            sector += self.shape().sector_size;
        }
        Ok(newest)
    }

    /// Reads all of the sector of `header`, and sets the handle up as if that were the head.
    async fn scan_head(&mut self, header: &Header) -> Io<Standing, F> {
        let sector_end = header.sector + self.shape().sector_size;
        let mut cursor = Cursor::over(header.sector + HEADERS_LEN..sector_end);
        let mut frame = Frame::blank();
        let (mut commits, mut base_is_whole) = (0, false);
        (self.last_commit_at, self.fell_back) = (NOWHERE, false);
        while self.next_in_sector(&mut cursor, &mut frame).await? {
            if frame.commits() {
                base_is_whole |= !cursor.met_damage();
                commits += 1;
                self.log = Log {
                    end: cursor.next,
                    sectors: header.log_sectors,
                    sequence: header.sequence,
                };
                self.last_commit.clone_from(&frame);
                self.last_commit_at = cursor.at;
            }
        }
        let has_trace = cursor.at != self.last_commit_at;
        (self.head, self.found_torn_write) = (Head::Closed, has_trace);
        if commits >= 3 {
            // Only one repeat may follow a frame, so that the size of a harmless gap is known.
            if !has_trace && !self.last_commit.has_role(Role::Repeat) {
                self.head = Head::Unsettled;
            }
            Ok(Standing::Finished)
        } else if !base_is_whole || commits == 1 && !has_trace {
            Ok(Standing::Unfinished)
        } else if commits == 2 && self.shows_second_header(header.sector).await? {
            Ok(Standing::Confirmed)
        } else {
            Ok(Standing::Unconfirmed)
        }
    }

    async fn shows_second_header(&mut self, sector: u32) -> Io<bool, F> {
        let mut both = Frame::blank();
        self.region.read_confirmed(sector, &mut both.0).await?;
        Ok(Header::shows_second(&both))
    }

    /// Reads the whole log, to fill the index and to find damage.
    async fn read_log(&mut self) -> Io<(), F> {
        if !(1..=self.shape().max_log_sectors()).contains(&self.log.sectors) {
            return Err(crate::error::corrupt());
        }
        self.index.clear();
        let (mut cursor, mut frame) = (Cursor::newest(self.log.sectors), Frame::blank());
        while self.next_frame(&mut cursor, &mut frame).await? {
            self.note_in_index(&frame, cursor.at);
        }
        self.freshness.recovered();
        Ok(())
    }

    #[inline(never)]
    pub(super) fn note_in_index(&mut self, frame: &Frame, address: u32) {
        if let Some(entry) = frame.entry() {
            self.index.insert(entry.key.tag(), address);
        }
    }

    /// If the last write failed or was cancelled, brings the handle up to date, and returns
    /// whether that write counts all the same. Every call begins with this.
    ///
    /// It reads only what that write programmed. Anything else that is in doubt was decided at
    /// the mount, and stays decided.
    pub(super) async fn refresh(&mut self) -> Io<bool, F> {
        if !self.freshness.is_stale() {
            return Ok(false);
        }
        self.head = Head::Closed;
        let mut counts = false;
        if let Some(log) = self.pending {
            let sector = self.shape().sector_before(log.end);
            if sector == self.shape().sector_before(self.log.end) {
                let (mut cursor, mut frame) = (Cursor::over(self.log.end..log.end), Frame::blank());
                while self.next_in_sector(&mut cursor, &mut frame).await? {}
                counts = !cursor.met_damage();
            } else {
                counts = self.shows_second_header(sector).await?;
            }
            if counts {
                self.adopt(log);
            }
            self.pending = None;
        }
        // A first format has no log yet.
        if self.log.sectors != 0 {
            self.read_log().await?;
        }
        self.freshness.recovered();
        Ok(counts)
    }

    /// Records that a commit counts. What the mount found in doubt has been settled before it.
    pub(super) fn adopt(&mut self, log: Log) {
        (self.log, self.pending, self.last_commit_at) = (log, None, NOWHERE);
    }
}
