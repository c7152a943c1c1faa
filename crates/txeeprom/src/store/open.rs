//! `format`, `mount`, `mount_or_format` and `upgrade`.

use core::ops::RangeBounds;

use nor_hal::for_stores::{ERASED, Freshness, IoError, Unreadable, is_erased};
use nor_hal::{EepromGeometry, Geometry};

use super::hal::{Eeprom, flavor};
use super::handle::{ScrubProgress, TxEeprom};
use super::headers::{HeaderState, Rewrite};
use super::journal::Journal;
use super::pages::{Pages, Scratch};
use super::v2::Ring;
use crate::layout::{Header, Record, Shape, Span, Unusable, correction};
use crate::{Config, ConfigError, Correction, Error, FormatVersion};

#[flavor]
impl<D: Eeprom, M: AsMut<[u8]>> TxEeprom<D, M> {
    /// Checks the range and the memory, and gives the start and the shape of the range.
    fn locate(
        device: &D,
        range: impl RangeBounds<u32>,
        memory: &mut M,
    ) -> Result<(u32, Shape), Error<D::Error>> {
        let EepromGeometry { page_size, capacity } = device.geometry();
        if page_size == 0 {
            return Err(ConfigError::PageSize.into());
        }
        let range = Geometry { read_size: 1, word_size: 1, erase_size: page_size, capacity }
            .sectors(range)?;
        let shape = Shape::headers_only(page_size, range.end - range.start)?;
        let needed = Config::new().memory(page_size);
        if memory.as_mut().len() < needed {
            return Err(Error::MemoryTooSmall { needed });
        }
        Ok((range.start, shape))
    }

    /// A handle that has not read the device yet. Checks are left to `locate`, because each
    /// `Result` that holds a handle costs its size in stack.
    #[inline(never)]
    fn new(device: D, (base, shape): (u32, Shape), memory: M) -> Self {
        let journal = Journal {
            pages: Pages {
                device,
                base,
                shape,
                flipped_bit: (0, 0),
                freshness: Freshness::STALE,
                correction: Correction::OneBit,
            },
            ring: Ring::default(),
            newest: Record::default(),
            needs_rollback: false,
            unfinished: Span::default(),
            is_commit_interrupted: false,
            has_unreadable_header: false,
        };
        Self { journal, memory, pass: ScrubProgress::default() }
    }

    /// Creates a store in `range` of `device`, whatever is there. Every page then reads as `FF`.
    ///
    /// On a blank device, a power cut or an error leaves [`Error::NotFormatted`] or an empty
    /// store. Over an older store in the same range it can also leave that one, whole.
    /// This holds however often `format` is interrupted.
    ///
    /// # Errors
    /// [`Error::Geometry`], [`Error::Config`] and [`Error::MemoryTooSmall`] before
    /// any write; then [`Error::Device`] or [`Error::WornOut`].
    pub async fn format(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
        mut memory: M,
    ) -> Result<Self, Error<D::Error>> {
        let place = Self::locate(&device, range, &mut memory)?;
        let mut store = Self::new(device, place, memory);
        let (journal, scratch) = store.parts();
        journal.format(config, scratch).await?;
        Ok(store)
    }

    /// Opens the store in `range` of `device`. It writes nothing, and reads are
    /// right at once, even after a power cut.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] only if the range is blank or `format` was cut short.
    /// A store that is damaged beyond repair, zeros and other data give [`Error::Corrupt`]. Also
    /// [`Error::WrongGeometry`], [`Error::UnsupportedVersion`], [`Error::UnsupportedFlags`],
    /// [`Error::Device`], and what `format` gives for a range or memory that cannot be used.
    pub async fn mount(
        device: D,
        range: impl RangeBounds<u32>,
        mut memory: M,
    ) -> Result<Self, Error<D::Error>> {
        let place = Self::locate(&device, range, &mut memory)?;
        let mut store = Self::new(device, place, memory);
        let (journal, scratch) = store.parts();
        journal.mount(scratch.data).await?;
        Ok(store)
    }

    /// Mounts the store in `range` of `device`. If the range is blank, or a format of it was cut
    /// short, it formats the range with `config`. An existing store keeps its own configuration.
    ///
    /// A power cut in the first write of a format can leave any bytes in the first page (the first
    /// two, with 8-byte pages). So data that lies only there is overwritten. Keep a serial number
    /// or the like outside `range`.
    ///
    /// # Errors
    /// [`Error::ForeignData`] if the range holds other data, and [`Error::Corrupt`] if it holds a
    /// store that is damaged beyond repair. Nothing is written in either case. Also the other
    /// errors of [`mount`](Self::mount) and [`format`](Self::format), but never
    /// [`Error::NotFormatted`].
    pub async fn mount_or_format(
        device: D,
        range: impl RangeBounds<u32>,
        config: Config,
        mut memory: M,
    ) -> Result<Self, Error<D::Error>> {
        let place = Self::locate(&device, range, &mut memory)?;
        let mut store = Self::new(device, place, memory);
        let (journal, scratch) = store.parts();
        match journal.mount(scratch.data).await {
            Ok(()) => {}
            Err(Error::NotFormatted) => {
                if journal.pages.was_formatting_other_range().await? {
                    return Err(Error::WrongGeometry);
                }
                journal.format(config, scratch).await?;
            }
            Err(Error::Corrupt) if !journal.pages.has_trace_of_store().await? => {
                return Err(Error::ForeignData);
            }
            Err(error) => return Err(error),
        }
        Ok(store)
    }

    /// Turns a version 1 store into version 2, in place. `config` must ask for that version.
    /// A store that has it already is returned as it is, so firmware can call this at every boot.
    ///
    /// Version 2 has fewer pages. The first `pages_in_use` keep their numbers and their bytes, and
    /// **the pages past the new end are given up**. A page that was lost stays lost.
    ///
    /// After a power cut or an error, `mount` finds either version, with those pages whole. If it
    /// is version 1, the pages that were to be given up may be damaged.
    ///
    /// # Errors
    /// Before any write: [`Error::InvalidPage`] if version 2 would have fewer than `pages_in_use`
    /// pages, and [`Error::Config`]. Then [`Error::Device`] or [`Error::WornOut`].
    pub async fn upgrade(
        mut self,
        config: Config,
        pages_in_use: u32,
    ) -> Result<Self, Error<D::Error>> {
        let (journal, mut scratch) = self.parts();
        journal.upgrade(config, pages_in_use, &mut scratch).await?;
        self.pass = ScrubProgress::default();
        Ok(self)
    }
}

#[flavor]
impl<D: Eeprom> Pages<D> {
    /// Writes all that lies between the headers, which say "formatting", and then the headers.
    async fn format_v1(&mut self, scratch: Scratch<'_>) -> Result<(), IoError<D::Error>> {
        let shape = self.shape;
        scratch.data.fill(ERASED);
        let blank = correction::entry(scratch.data);
        for at in 0..scratch.check.len() / 2 {
            correction::set_u16(scratch.check, 2 * at, blank);
        }
        let checks = shape.data_page(shape.pages)..shape.staged_data(0);
        let mut address = shape.data_page(0);
        while address < shape.last_header() {
            correction::set_address_crc(scratch.check, address);
            let page = if checks.contains(&address) { &*scratch.check } else { &*scratch.data };
            self.write(address, page).await?;
            address += shape.page_size;
        }
        let mut record = Record::default();
        for _ in 0..shape.buffers {
            self.write_record(record, record.digest_of_fields()).await?;
            record = record.next(shape.buffers);
        }
        // COMMIT POINT, in the last header. Before it, `mount` gives `NotFormatted`.
        self.write_headers(HeaderState::Final, Rewrite::WhereDifferent).await
    }

    /// Whether a format was cut, but only one of another size. That format gives no right to
    /// overwrite this range, which may include somebody else's data.
    async fn was_formatting_other_range(&mut self) -> Result<bool, IoError<D::Error>> {
        let mut found = false;
        for address in [0, self.shape.last_header()] {
            match Header::parse(&self.header(address).await?, &self.shape) {
                Err(Unusable::Formatting) => return Ok(false),
                Err(Unusable::FormattingOtherRange) => found = true,
                _ => {}
            }
        }
        Ok(found)
    }

    /// Whether a range that does not mount has a header's magic, or two valid commit records.
    /// Every store has at least two records, and one alone could be a coincidence.
    async fn has_trace_of_store(&mut self) -> Result<bool, IoError<D::Error>> {
        let last = self.shape.last_header();
        for address in [0, last] {
            if Header::has_magic(&self.header(address).await?) {
                return Ok(true);
            }
        }
        // Buffers are laid out back from the last header, so their places are the same however
        // many there were. Look in as many as fit.
        self.shape.buffers = (self.shape.pages_in(last) / 3).min(u8::MAX.into()) as u8;
        let mut records = 0;
        for buffer in 0..self.shape.buffers.into() {
            records += u32::from(self.record(buffer).await?.is_some_and(|(_, exact)| exact));
        }
        Ok(records >= 2)
    }
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    async fn format(
        &mut self,
        config: Config,
        mut scratch: Scratch<'_>,
    ) -> Result<(), Error<D::Error>> {
        let shape = self.pages.shape.configured(config)?;
        match self.read_headers().await {
            Ok(()) if self.pages.shape.is_v2() => self.doubt_headers(&mut scratch).await?,
            Err(error @ Error::Device(_)) => return Err(error),
            _ => {}
        }
        (self.pages.shape, self.has_unreadable_header) = (shape, false);
        self.ring.clear();
        // From here to the commit point, at least one header says that a format is in progress,
        // whichever page a cut tears.
        let rewrite = if shape.is_v2() { Rewrite::Both } else { Rewrite::WhereDifferent };
        self.pages.write_headers(HeaderState::Formatting, rewrite).await?;
        if shape.is_v2() {
            self.format_v2(&mut scratch).await?;
            Ok(self.recover_v2(&mut scratch).await?)
        } else {
            Ok(self.pages.format_v1(scratch).await?)
        }
    }

    /// Learns the shape from the headers. It has no pages if neither is readable.
    async fn read_headers(&mut self) -> Result<(), Error<D::Error>> {
        let pages = &mut self.pages;
        (pages.shape.pages, pages.shape.version) = (0, FormatVersion::V1);
        for &address in &[pages.shape.last_header(), 0] {
            match Header::parse(&pages.header(address).await?, &pages.shape) {
                // An `upgrade` was cut between the two headers, so the store is still version 1.
                Ok(shape) if pages.shape.pages > 0 && shape.version != pages.shape.version => {
                    self.has_unreadable_header = true;
                    if !shape.is_v2() {
                        pages.shape = shape;
                    }
                }
                Ok(shape) => pages.shape = shape,
                Err(Unusable::Unreadable(Unreadable::Absent)) => self.has_unreadable_header = true,
                Err(reason) => return Err(Error::from_header(reason)),
            }
        }
        Ok(())
    }

    /// Opens the store, or finds out why there is none.
    async fn mount(&mut self, page: &mut [u8]) -> Result<(), Error<D::Error>> {
        self.read_headers().await?;
        if self.pages.shape.is_v2() {
            return Ok(self.refresh_v2().await?);
        }
        let (range, pages) = (self.pages.shape, &mut self.pages);
        if range.pages > 0 {
            return Ok(());
        }
        // Only the first header need not be blank, because the first write of `format` may have
        // torn it.
        let mut address = range.header_size();
        while address < range.size {
            pages.read(address, page).await?;
            if !is_erased(page) {
                return Err(Error::Corrupt);
            }
            address += range.page_size;
        }
        Err(Error::NotFormatted)
    }
}
