//! The log on a device. `blocking` and `asynch` each compile this folder, and supply `hal`.
//!
//! Bottom up: `pages` reads headers and trailers, `walk` reads a page's entries, and `group`
//! writes some. `recover` finds the head, `access` decides what may be written to it, and `open`
//! starts a new one. `evidence` tells a bad page from a low supply, and `tally` holds the upload
//! marks of a full log. `format`, `write` and `read` are the operations.

mod access;
mod evidence;
mod format;
mod group;
mod open;
mod pages;
mod read;
mod recover;
mod tally;
mod walk;
mod write;

use core::ops::RangeBounds;

use super::hal::{self, Flash, Region, flavor};
use crate::codec::{Arena, Encoder, Inflater};
use crate::layout::{Header, Link, Marks, Page, PageNo, Position, Shape};
use crate::{Config, Context, Error, Seq, Stats, WhenFull, WritePolicy};
use access::Access;
use pages::Pages;

/// A mounted log.
///
/// `M` is its working memory: an array, a `&mut [u8]` or a `Vec` of at least
/// [`Config::memory`] bytes. Pass `&mut flash` and `&mut memory` to keep them
/// when `mount` fails.
pub struct RingLog<F, M> {
    pages: Pages<F>,
    /// The context, then the encoder's arena.
    memory: M,
    encoder: Encoder,
    state: State,
    /// Set while flash may differ from `state`. An error or a dropped future
    /// leaves it set, and the next call recovers as a mount would.
    stale: bool,
    policy: WritePolicy,
    /// The latest page that this handle has erased and written. No earlier boot has touched it.
    own_page: Option<PageNo>,
    ignores_seal: bool,
    /// Set when writes have failed in a way that a low supply explains, until one succeeds.
    doubts_supply: bool,
}

impl<F, M> core::fmt::Debug for RingLog<F, M> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("RingLog").finish_non_exhaustive()
    }
}

/// What recovery learns from flash.
struct State {
    head: Page,
    oldest: Page,
    /// Whether the oldest page's predecessor should be there, and is not.
    lost_oldest: bool,
    /// The end of the head's last good entry, or of the junk after it.
    position: Position,
    tail: Tail,
    next_seq: Seq,
    marks: Marks,
    context_len: usize,
    /// How far past the head the next page may be opened, at least.
    next_distance: u32,
    next_slot: NextSlot,
    /// Whether the next slot is known to hold nothing that must be kept.
    spare_is_free: bool,
    /// What may be written to the head, once a write has had to know.
    access: Option<Access>,
    /// The head from here on has read blank only once.
    checked_end: u32,
    /// Whether the head has an entry with a torn mark, and no witness after it.
    needs_witness: bool,
    /// Whether the head is empty, so that its deferred sectors may never have been erased.
    is_unerased: bool,
    /// Whether the head's opening is known to have gone past the link.
    is_complete: bool,
}

/// What follows the head's last good entry.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Tail {
    Blank,
    /// An unfinished write, which the next one skips with a resume marker.
    Junk,
    /// Junk that may be several whole entries whose mark is a faint tear. Records written
    /// after it could be hidden by them at a later boot.
    Doubtful,
    /// A tally of upload marks, which counts on from `base`. The page takes no more entries.
    Tally {
        base: Seq,
    },
    /// Damage, or no header: the page takes no more entries.
    Damaged,
}

/// What this boot has done to the slot after the head's.
#[derive(Clone, Copy, PartialEq, Eq)]
enum NextSlot {
    Unknown,
    Erased,
    /// It did not erase, so `maintain` need not try again.
    Bad,
}

impl State {
    /// The state at the start of `head`, before its entries.
    fn at(head: Page, position: Position) -> Self {
        Self {
            head,
            oldest: head,
            lost_oldest: false,
            position,
            tail: Tail::Blank,
            next_seq: head.first_seq,
            marks: head.marks,
            context_len: 0,
            next_distance: 1,
            next_slot: NextSlot::Unknown,
            spare_is_free: false,
            access: None,
            checked_end: 0,
            needs_witness: false,
            is_unerased: false,
            is_complete: false,
        }
    }

    /// An abandoned page may be weakly written. It is erased or passed, never left ahead.
    fn note_abandoned(&mut self, newest: &Page) {
        if newest.predecessor() == self.head.number {
            self.next_distance = newest.back.max(1).into();
        }
    }

    /// How many records ago `seq` was. Unlike the numbers, this does not wrap.
    fn age(&self, seq: Seq) -> u64 {
        self.next_seq.since(seq)
    }

    fn later(&self, a: Seq, b: Seq) -> Seq {
        if self.age(a) < self.age(b) { a } else { b }
    }

    fn first_seq(&self) -> Seq {
        self.later(self.marks.floor, self.oldest.first_seq)
    }
}

/// The context's buffer and the encoder's arena.
fn divide<'a>(memory: &'a mut [u8], config: &Config) -> (&'a mut [u8], Arena<'a>) {
    let (context, rest) = memory.split_at_mut(config.context_capacity.into());
    (context, Arena::new(rest, config.window_size()))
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
        let shape = Shape::new(config, region.geometry())?;
        let mut log = Self::new(Pages { region, shape }, memory)?;
        log.create(config.first_seq).await?;
        Ok(log)
    }

    /// Opens the log in `range` of `flash`. It reads O(log pages) headers and
    /// the newest page, and never writes.
    ///
    /// # Errors
    /// [`Error::NotFormatted`] if there is no log; only then is it safe to format.
    /// Otherwise [`Error::UnsupportedVersion`], [`Error::WrongGeometry`],
    /// [`Error::Geometry`], [`Error::MemoryTooSmall`], [`Error::Corrupt`] or
    /// [`Error::Device`].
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
        let needed = pages.shape.config.memory();
        if memory.as_mut().len() < needed {
            return Err(Error::MemoryTooSmall { needed });
        }
        let marks = Marks { upload: Seq(0), floor: Seq(0) };
        let nowhere =
            Page { number: PageNo(0), back: 0, first_seq: Seq(0), marks, needs_seal: false };
        let state = State::at(nowhere, pages.first_entry(&nowhere));
        let encoder = Encoder::new(&mut divide(memory.as_mut(), &pages.shape.config).1);
        Ok(Self {
            pages,
            memory,
            encoder,
            state,
            stale: true,
            policy: WritePolicy::TrustBlank,
            own_page: None,
            ignores_seal: false,
            doubts_supply: false,
        })
    }

    /// Kept apart, so that the inflater is on the stack only while it is needed.
    #[inline(never)]
    async fn recover_with_history(&mut self, first: Page) -> Result<(), Error<F::Error>> {
        self.recover(Some(first), Some(&mut Inflater::new())).await
    }

    /// Recovers from an interrupted call, if there was one.
    async fn ready(&mut self) -> Result<(), Error<F::Error>> {
        if self.stale { self.recover(None, None).await } else { Ok(()) }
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
        self.ready().await?;
        Ok(Context(&self.memory.as_mut()[..self.state.context_len]))
    }

    /// Sequence numbers, fill and limits. It reads a few headers at most.
    ///
    /// # Errors
    /// [`Error::Device`].
    pub async fn stats(&mut self) -> Result<Stats, Error<F::Error>> {
        self.ready().await?;
        let shape = self.pages.shape;
        let (head, marks) = (self.state.head.number, self.state.marks);
        let free = if shape.config.when_full == WhenFull::Overwrite
            || self.may_drop(head.plus(self.state.next_distance + 1), marks).await?
        {
            Some(shape.max_record())
        } else if self.may_drop(head.plus(1), marks).await? {
            shape.longest_record(self.head_room().await?.min(shape.page_room()))
        } else {
            None
        };
        let closed = (head.0 - self.state.oldest.number.0) as u32;
        Ok(Stats {
            config: shape.config,
            first_seq: self.state.first_seq(),
            next_seq: self.state.next_seq,
            next_upload: marks.upload,
            pages: shape.pages,
            pages_used: closed + 1,
            bytes_used: closed * shape.config.page_size
                + (self.state.position.offset - shape.start(head)),
            pages_opened: head.0,
            max_record: shape.max_record(),
            free,
            head_damaged: self.state.tail == Tail::Damaged,
            sealed: self.pages.link(head).await? == Link::Sealed,
        })
    }

    /// Gives back the flash and the memory. Nothing is buffered, so dropping the
    /// log is just as safe.
    pub fn release(self) -> (F, M) {
        (self.pages.region.release(), self.memory)
    }
}
