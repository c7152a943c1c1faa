//! `format` and `mount`.

use core::ops::RangeBounds;

use nor_hal::{ERASED, EepromGeometry, Geometry, is_erased};

use super::TxEeprom;
use super::hal::{Eeprom, flavor};
use super::headers::HeaderState;
use super::maintain::Pass;
use super::pages::{Pages, Scratch};
use super::recover::Journal;
use crate::layout::{Header, Record, Shape, Span, code};
use crate::{Config, ConfigError, Error};

#[flavor]
impl<D: Eeprom, M: AsMut<[u8]>> TxEeprom<D, M> {
    /// A handle that knows only its range.
    fn new(
        device: D,
        range: impl RangeBounds<u32>,
        mut memory: M,
    ) -> Result<Self, Error<D::Error>> {
        let EepromGeometry { page_size, capacity } = device.geometry();
        if page_size == 0 {
            return Err(ConfigError::PageSize.into());
        }
        let range = Geometry { read_size: 1, word_size: 1, erase_size: page_size, capacity }
            .sectors(range)?;
        let shape = Shape::bare(page_size, range.end - range.start)?;
        let needed = Config::new().memory(page_size);
        if memory.as_mut().len() < needed {
            return Err(Error::MemoryTooSmall { needed });
        }
        let journal = Journal {
            pages: Pages { device, base: range.start, shape, flipped: (0, 0), stale: true },
            head: Record::default(),
            void: false,
            unfinished: Span::default(),
            torn: false,
            has_ruined_header: false,
        };
        Ok(Self { journal, memory, pass: Pass::default() })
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
        memory: M,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::new(device, range, memory)?;
        let (journal, scratch) = store.parts();
        journal.pages.format(config, scratch).await?;
        Ok(store)
    }

    /// Opens the store in `range` of `device`. It writes nothing, and reads are
    /// right at once, even after a power cut.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] only if the range is blank or `format` was cut short.
    /// A ruined store, zeros and other data give [`Error::Corrupt`]. Also
    /// [`Error::WrongGeometry`], [`Error::UnsupportedVersion`], [`Error::UnsupportedFlags`],
    /// [`Error::Device`], and what `format` gives for a range or memory that cannot be used.
    pub async fn mount(
        device: D,
        range: impl RangeBounds<u32>,
        memory: M,
    ) -> Result<Self, Error<D::Error>> {
        let mut store = Self::new(device, range, memory)?;
        let (journal, scratch) = store.parts();
        journal.mount(scratch.data).await?;
        Ok(store)
    }
}

#[flavor]
impl<D: Eeprom> Pages<D> {
    async fn format(
        &mut self,
        config: Config,
        scratch: Scratch<'_>,
    ) -> Result<(), Error<D::Error>> {
        let (buffers, limit) = config.resolve(self.shape.pages_in(self.shape.size));
        let shape = self.shape.divide(buffers, limit)?;
        self.shape = shape;
        // From here to the end one header says so, whichever page a cut tears.
        self.put_headers(HeaderState::Formatting).await?;

        scratch.data.fill(ERASED);
        let blank = code::entry(scratch.data);
        for at in 0..scratch.check.len() / 2 {
            code::set_word(scratch.check, 2 * at, blank);
        }
        let checks = shape.main(shape.pages)..shape.data(0);
        let mut address = shape.main(0);
        while address < shape.last_header() {
            code::seal(scratch.check, address);
            let page = if checks.contains(&address) { &*scratch.check } else { &*scratch.data };
            self.put(address, page).await?;
            address += shape.page_size;
        }
        let mut record = Record::default();
        for _ in 0..buffers {
            self.put_record(record, record.seed()).await?;
            record = record.next(buffers);
        }
        // COMMIT POINT, in the last header. Before it, `mount` gives `NotFormatted`.
        Ok(self.put_headers(HeaderState::Final).await?)
    }
}

#[flavor]
impl<D: Eeprom> Journal<D> {
    async fn mount(&mut self, page: &mut [u8]) -> Result<(), Error<D::Error>> {
        let pages = &mut self.pages;
        let bare = pages.shape;
        for address in [bare.last_header(), 0] {
            match Header::correct(pages.header(address).await?) {
                Some((header, _)) => pages.shape = header.shape(bare)?,
                None => self.has_ruined_header = true,
            }
        }
        if pages.shape.pages > 0 {
            return Ok(());
        }
        // The first write of `format` may have torn the first header.
        let mut address = bare.header_size();
        while address < bare.size {
            pages.read(address, page).await?;
            if !is_erased(page) {
                return Err(Error::Corrupt);
            }
            address += bare.page_size;
        }
        Err(Error::NotFormatted)
    }
}
