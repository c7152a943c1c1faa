//! The log on a device. `blocking` and `asynch` each compile this folder, and supply `hal`. They do
//! so once with compression and once without, and supply `variant` for that.
//!
//! Bottom up: `state` is what a handle knows, `pages` reads headers and trailers, `walk` reads a
//! page's entries, and `group` writes entries. `recover` finds the head, `access` decides what may
//! be written to it, and `open` starts a new page. `evidence` tells a bad page from a low supply,
//! `tally` holds the upload marks of a full log, and `anchor` begins and retires logs. `format`,
//! `write`, `read`, `search`, `upload`, `seal` and `grow` are the operations.

mod access;
mod anchor;
mod evidence;
mod format;
mod group;
mod grow;
mod open;
mod pages;
mod read;
mod recover;
mod seal;
mod search;
mod state;
mod tally;
mod upload;
mod walk;
mod write;

use core::ops::RangeBounds;

use nor_hal::for_stores::{Contents, Freshness, bytes};

use super::hal::{self, Flash, Region, flavor};
use super::variant::{self, COMPRESSES, Encoder, Inflater, MAX_TABLE, divide};
use crate::error::InnerError;
use crate::layout::{Header, Link, Page, PageNo, Progress, Shape};
use crate::{Config, Context, Error, Seq, Stats, WhenFull, WritePolicy};
use pages::Pages;
use state::{Ending, State};

/// A mounted log.
///
/// `M` is its working memory: an array, a `&mut [u8]` or a `Vec` of at least
/// [`Config::memory`] bytes, or [`Config::memory_uncompressed`] for the log
/// [without compression](crate::uncompressed). Pass `&mut flash` and `&mut memory` to keep them
/// when `mount` fails.
pub struct RingLog<F, M> {
    pages: Pages<F>,
    /// The context, then the encoder's arena.
    memory: M,
    encoder: Encoder,
    state: State,
    /// An error or a dropped future in a write leaves the handle stale, and the next call then
    /// recovers as a mount would.
    freshness: Freshness,
    policy: WritePolicy,
    /// The latest page that this handle has erased and written. No earlier boot has touched it.
    own_page: Option<PageNo>,
    /// A page whose blank link this handle has begun to cancel. Until the next mount, what a
    /// failed attempt leaves in that link commits no page.
    cancelled_link: Option<PageNo>,
    ignores_seal: bool,
    /// Set while a first `format` must keep out of the last frame, which holds its notice.
    keeps_notice: bool,
    /// Set when writes have failed in a way that a low supply explains, until one succeeds.
    suspects_low_supply: bool,
}

impl<F, M> core::fmt::Debug for RingLog<F, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("RingLog").finish_non_exhaustive()
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// Erases all that `range` of `flash` holds, and creates an empty log there.
    /// Blank flash is only read, which is much faster.
    ///
    /// A power cut leaves [`Error::NotFormatted`], an empty log, or the whole log that was in
    /// this range before. That one loses its oldest page if its newest cannot be written to.
    ///
    /// # Errors
    /// [`Error::Geometry`], [`Error::Config`] and [`Error::MemoryTooSmall`] come
    /// before any erase. Then [`Error::EraseFailed`], [`Error::WornOut`] or
    /// [`Error::Device`].
    pub async fn format(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let shape = Shape::new(variant::stored_config(config), region.geometry())?;
        let mut log = Self::new(Pages { region, shape }, memory)?;
        log.create(config.first_seq).await?;
        Ok(log)
    }

    /// Mounts the log in `range` of `flash`, or creates one if the range has never been used.
    ///
    /// It formats only a range that is blank, or whose first format was interrupted. A log that
    /// is already there keeps the configuration that it was formatted with.
    ///
    /// # Errors
    /// [`Error::ForeignData`] if the range holds anything else. Nothing is written then, and
    /// [`format`](Self::format) is the way to erase that data. Otherwise the errors of
    /// [`mount`](Self::mount), except for [`Error::NotFormatted`], and those of `format`.
    pub async fn mount_or_format(
        flash: F,
        range: impl RangeBounds<u32>,
        config: Config,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let mut region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let new_shape = Shape::new(variant::stored_config(config), region.geometry());
        let (shape, first) = match pages::discover(&mut region).await {
            Ok(Header { shape, page }) => (shape, Some(page)),
            Err(InnerError::NotFormatted) => (new_shape?, None),
            Err(error) => return Err(error.into()),
        };
        let mut log = Self::new(Pages { region, shape }, memory)?;
        if let Some(first) = first {
            match log.recover_with_history(first).await {
                Ok(()) => return Ok(log),
                Err(InnerError::NotFormatted) => {}
                Err(error) => return Err(error.into()),
            }
        }
        if log.pages.region.contents().await? == Contents::Foreign {
            return Err(Error::ForeignData);
        }
        // An interrupted format may have had another configuration.
        log = Self::new(Pages { region: log.pages.region, shape: new_shape? }, log.memory)?;
        log.create(config.first_seq).await?;
        Ok(log)
    }

    /// Opens the log in `range` of `flash`. It reads O(log pages) headers and
    /// the newest page, and never writes.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no log. The range may still hold other data, which
    /// [`mount_or_format`](Self::mount_or_format) checks for.
    /// Otherwise [`Error::UnsupportedVersion`], [`Error::WrongGeometry`],
    /// [`Error::Geometry`], [`Error::MemoryTooSmall`], [`Error::Corrupt`] or
    /// [`Error::Device`]. The log without compression also gives [`Error::Compressed`].
    pub async fn mount(
        flash: F,
        range: impl RangeBounds<u32>,
        memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let mut region = Region::new(flash, range)?.with_dead_sectors_as_worn();
        let Header { shape, page } = pages::discover(&mut region).await?;
        let mut log = Self::new(Pages { region, shape }, memory)?;
        log.recover_with_history(page).await?;
        Ok(log)
    }

    #[inline(always)]
    fn new(pages: Pages<F>, mut memory: M) -> Result<Self, Error<F::Error>> {
        let needed = variant::memory(&pages.shape.config);
        if memory.as_mut().len() < needed {
            return Err(Error::MemoryTooSmall { needed });
        }
        let progress = Progress { upload: Seq(0), first_uncleared: Seq(0) };
        let nowhere =
            Page { number: PageNo(0), back: 0, first_seq: Seq(0), progress, commits_itself: false };
        let state = State::at(nowhere, pages.first_entry(&nowhere));
        let encoder = Encoder::new(&mut divide(memory.as_mut(), &pages.shape.config).1);
        Ok(Self {
            pages,
            memory,
            encoder,
            state,
            freshness: Freshness::STALE,
            policy: WritePolicy::TrustBlank,
            own_page: None,
            cancelled_link: None,
            ignores_seal: false,
            keeps_notice: false,
            suspects_low_supply: false,
        })
    }

    /// Recovers, and refills the encoder's window from the head's records.
    async fn recover_with_history(&mut self, first: Page) -> Result<(), InnerError<F::Error>> {
        self.recover(Some(first), COMPRESSES.then_some(&mut Inflater::new())).await
    }

    /// Recovers from an interrupted call, if there was one.
    async fn recover_if_stale(&mut self) -> Result<(), InnerError<F::Error>> {
        if self.freshness.is_stale() { self.recover(None, None).await } else { Ok(()) }
    }

    /// How far past the head a page may be opened, sparing the head's predecessor.
    fn max_distance(&self) -> u32 {
        let head = &self.state.head;
        // During a first format the head is an anchor, and its number is also its frame.
        let reserved = if self.keeps_notice { head.number.0 as u32 + 1 } else { head.back.into() };
        (self.pages.shape.pages - 1).saturating_sub(reserved).min(u16::MAX.into())
    }

    /// Whether the frames up to that of `page` hold no page of the log.
    fn is_vacant(&self, page: PageNo) -> bool {
        page.plus(1).minus(self.pages.shape.pages) <= self.state.oldest.number
    }

    /// The configuration from `format`.
    pub fn config(&self) -> Config {
        self.pages.shape.config
    }

    /// The context's keys and values.
    ///
    /// # Errors
    /// Those of `mount`, if an interrupted call has to be recovered from first.
    pub async fn context(&mut self) -> Result<Context<'_>, Error<F::Error>> {
        self.recover_if_stale().await?;
        Ok(Context(bytes::front(self.memory.as_mut(), self.state.context_len)))
    }

    /// Sequence numbers, fill and limits. It reads a few headers at most.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<F::Error>> {
        self.recover_if_stale().await?;
        let shape = self.pages.shape;
        let (head, progress) = (self.state.head.number, self.state.progress);
        let free = if shape.config.when_full == WhenFull::Overwrite
            || self.may_drop(head.plus(self.state.next_distance + 1), progress).await?
        {
            Some(shape.max_record())
        } else if self.may_drop(head.plus(1), progress).await? {
            shape.longest_record(self.head_room().await?.min(shape.page_room()))
        } else {
            None
        };
        let closed = (head.0 - self.state.oldest.number.0) as u32;
        Ok(Stats {
            config: shape.config,
            first_seq: self.state.first_seq(),
            next_seq: self.state.next_seq,
            next_upload: progress.upload,
            pages: shape.pages,
            pages_used: closed + 1,
            bytes_used: closed * shape.config.page_size
                + (self.state.position.offset - shape.start(head)),
            pages_opened: head.0,
            max_record: shape.max_record(),
            free,
            head_damaged: self.state.ending == Ending::Damaged,
            sealed: self.pages.link(head).await? == Link::Sealed,
        })
    }

    /// Gives back the flash and the memory. Nothing is buffered, so dropping the
    /// log is just as safe.
    pub fn release(self) -> (F, M) {
        (self.pages.region.release(), self.memory)
    }
}
