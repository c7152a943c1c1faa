//! Moves a log into a ring of more pages.
//!
//! Each header states the number of pages, and each entry's checksum depends on its header, so every
//! page is written anew. First comes the *plan*, an anchor in an added frame that holds the log's
//! state. Then `order` picks the old pages one by one, and `copy` commits each as the next page of
//! the larger ring. A last page takes over the state from the plan, and that ends the move.

mod copy;
mod order;

use core::ops::RangeBounds;

use nor_hal::for_stores::bytes::quotient;

use super::group::{Abort, Change, Group};
use super::pages::{self, Pages};
use super::state::{Ending, State};
use super::{Flash, Region, RingLog, flavor, variant};
use crate::error::InnerError;
use crate::layout::{Header, HeaderCopy, Link, Page, PageNo, Progress, Shape};
use crate::{Config, ConfigError, Error, GeometryError};

/// One added page holds the plan, and another takes the first copy.
const MIN_ADDED_PAGES: u32 = 2;
/// How often a frame is tried before it is skipped.
const ATTEMPTS: u32 = 2;

/// A move that has begun.
struct Growth {
    /// The shape of the smaller ring.
    old: Shape,
    plan: Page,
}

/// `None` in place of every error but the driver's.
fn optional<T, E>(result: Result<T, InnerError<E>>) -> Result<Option<T>, InnerError<E>> {
    match result {
        Err(InnerError::Device(error)) => Err(InnerError::Device(error)),
        result => Ok(result.ok()),
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// As [`mount_or_format`](Self::mount_or_format), for firmware that gives the log at least two
    /// more pages at its end. If it finds a log in `old_range`, it makes that log fill `range`, and
    /// keeps its records, their numbers, the context and the upload mark. Whatever the added pages
    /// hold is erased.
    ///
    /// Call it at every start-up. It copies each page in use once or twice, which can take minutes.
    /// After a power cut or an error it goes on where it stopped, and once the log has grown it
    /// only mounts. Until then `mount` gives [`Error::WrongGeometry`] for `range`, and nothing may
    /// be written with `old_range`.
    ///
    /// # Errors
    /// [`Error::Geometry`] unless `range` starts with `old_range`, and [`Error::Config`] unless it
    /// adds two or more whole pages. Nothing is written then. [`Error::WornOut`] if the supply is
    /// low, or if no free page keeps its data. Otherwise the errors of `mount_or_format`.
    pub async fn mount_or_grow(
        flash: F,
        range: impl RangeBounds<u32>,
        old_range: impl RangeBounds<u32>,
        config: Config,
        mut memory: M,
    ) -> Result<Self, Error<F::Error>> {
        let geometry = flash.geometry();
        let (range, old_range) = (geometry.sectors(range)?, geometry.sectors(old_range)?);
        if old_range.start != range.start || old_range.end > range.end {
            return Err(GeometryError::OutOfBounds.into());
        }
        let old_size = old_range.end - old_range.start;
        let mut region = Region::new(flash, range.clone())?.with_dead_sectors_as_worn();
        let grown = optional(pages::discover(&mut region).await)?;
        let smaller = match grown {
            Some(Header { shape, page }) if shape.start(page.number) < old_size => None,
            _ => optional(pages::discover_within(&mut region, old_size).await)?,
        };
        if let Some(found) = smaller.or(grown) {
            let shape = Shape::new(found.shape.config, region.geometry())?;
            let old = Shape { pages: quotient(old_size, shape.config.page_size), ..shape };
            if smaller.is_some() && shape.pages - old.pages < MIN_ADDED_PAGES {
                return Err(ConfigError::TooFewAddedPages.into());
            }
            let mut log = Self::new(Pages { region, shape }, memory)?;
            log.grow(old, smaller.map(|header| header.page)).await?;
            (region, memory) = (log.pages.region, log.memory);
        }
        Self::mount_or_format(region.release(), range, config, memory).await
    }

    /// Begins or resumes the move, if one is due. `first_old` is the lowest page of shape `old`,
    /// unless the larger ring has already taken a frame below it.
    async fn grow(
        &mut self,
        old: Shape,
        first_old: Option<Page>,
    ) -> Result<(), InnerError<F::Error>> {
        let (mut is_under_way, mut may_begin) = (false, true);
        // If the plan is the head, no copy is committed, and the move starts again.
        if let Some((newest, head)) = optional(self.find_head(None).await)?
            && !(head.is_from_growth() && head.is_anchor())
        {
            self.state = State::at(head, self.pages.first_entry(&head));
            self.state.note_abandoned(&newest);
            is_under_way = head.is_from_growth();
            if is_under_way {
                variant::admit(&mut self.pages.region, &self.pages.shape, &head).await?;
            }
            // The added frames may hold what is left of an earlier, larger log. A log that a
            // move has left behind is not whole, so a whole one is newer than those pages.
            let link = self.pages.link(head.number).await?;
            let is_last_copy = is_under_way && !matches!(link, Link::To(_));
            may_begin = !is_last_copy && first_old.is_some() && self.is_whole(old).await?;
        }
        let growth = match first_old {
            Some(first) if may_begin => self.begin_growth(old, first).await?,
            _ if is_under_way => Some(Growth { old, plan: self.find_plan(old).await? }),
            _ => None,
        };
        let Some(growth) = growth else { return Ok(()) };
        // Each copy moves the head on, and no page is copied more than twice.
        for _ in 0..2 * self.pages.shape.pages {
            let Some(step) = self.next_step(&growth).await? else { break };
            self.copy_page(&growth, &step).await?;
        }
        self.finish_growth(&growth).await
    }

    /// Whether there is a log of shape `old` that still has its head and the head's predecessor.
    async fn is_whole(&mut self, old: Shape) -> Result<bool, InnerError<F::Error>> {
        let shape = core::mem::replace(&mut self.pages.shape, old);
        let is_whole = match optional(self.find_head(None).await)? {
            Some((_, head)) if !head.is_anchor() => {
                let link = self.pages.link(head.number).await?;
                !matches!(link, Link::To(_)) && self.pages.get(head.predecessor()).await?.is_some()
            }
            _ => false,
        };
        self.pages.shape = shape;
        Ok(is_whole)
    }

    /// Reads the smaller log, writes the plan and commits the first copy. All of that happens in
    /// the added frames. `None` if there is no such log after all.
    async fn begin_growth(
        &mut self,
        old: Shape,
        first_old: Page,
    ) -> Result<Option<Growth>, InnerError<F::Error>> {
        let shape = core::mem::replace(&mut self.pages.shape, old);
        match self.recover(Some(first_old), None).await {
            Err(InnerError::NotFormatted) => return Ok(None),
            result => result?,
        }
        let (head, first_kept) = (self.state.head, self.state.first_seq());
        let oldest = self.seek(first_kept).await?.page;
        // A page that was begun after the head could later not be told from the head.
        for number in (1..self.state.next_distance + 1).map(|distance| head.number.plus(distance)) {
            if self.pages.get(number).await?.is_some() && !self.erase_headers(number).await? {
                return Err(InnerError::WornOut);
            }
        }
        self.pages.shape = shape;
        // An earlier attempt's copy is erased before its plan. In the other order, a torn erase of
        // the plan could leave noise in its link, and so commit that copy.
        for frame in (old.pages..shape.pages).rev() {
            if !self.erase_headers(PageNo(frame.into())).await? {
                return Err(InnerError::WornOut);
            }
        }
        let progress = Progress { first_uncleared: first_kept, ..self.state.progress };
        let growth = Growth { old, plan: self.write_plan(old, progress).await? };
        let step = self.first_step(&growth, &oldest, &head).await?;
        self.copy_page(&growth, &step).await?;
        Ok(Some(growth))
    }

    /// Writes the log's state into the first added frame that takes it, and makes that the head.
    async fn write_plan(
        &mut self,
        old: Shape,
        progress: Progress,
    ) -> Result<Page, InnerError<F::Error>> {
        // The last frame is left for the first copy.
        for frame in old.pages..self.pages.shape.pages - 1 {
            let plan = Page {
                number: PageNo(frame.into()),
                back: 0,
                first_seq: self.state.next_seq,
                progress: progress.toggle_growing(),
                commits_itself: false,
            };
            for _ in 0..ATTEMPTS {
                if !self.pages.erase(plan.number).await? {
                    continue;
                }
                let start = self.pages.first_entry(&plan);
                let mut group = Group::new(&self.pages, plan.number, start, Ending::Blank);
                match self.write_group(&mut group, Change::Context { grows: false }).await {
                    Err(Abort::Failed(error) | Abort::Undecided(error)) => return Err(error),
                    Ok(()) if !group.has_torn_tag => {}
                    _ => continue,
                }
                if self.pages.write_header(&plan, HeaderCopy::First).await?
                    && self.pages.write_header(&plan, HeaderCopy::Second).await?
                {
                    (self.state, self.own_page) = (State::at(plan, start), Some(plan.number));
                    return Ok(plan);
                }
            }
        }
        Err(InnerError::WornOut)
    }

    /// Finds the plan of a move that is under way, and checks that it began from shape `old`.
    async fn find_plan(&mut self, old: Shape) -> Result<Page, InnerError<F::Error>> {
        // A frame that failed may hold an earlier plan, so search from the end.
        for frame in (old.pages..self.pages.shape.pages).rev() {
            let Some(plan) = self.pages.get(PageNo(frame.into())).await?.filter(Page::is_anchor)
            else {
                continue;
            };
            for size in (old.pages + 1..frame + 1).map(|pages| pages * old.config.page_size) {
                if optional(pages::discover_within(&mut self.pages.region, size).await)?.is_some() {
                    return Err(InnerError::WrongGeometry);
                }
            }
            return Ok(plan);
        }
        Err(InnerError::WrongGeometry)
    }

    /// Erases what has been copied, and opens the page that makes the larger ring a log.
    async fn finish_growth(&mut self, growth: &Growth) -> Result<(), InnerError<F::Error>> {
        let all_erased = self.erase_origins(growth).await?;
        if self.is_whole(growth.old).await? {
            return Err(InnerError::WornOut);
        }
        // COMMIT POINT. Before this page is committed, the next call finishes the move. After it,
        // the larger ring is an ordinary log.
        self.copy_page(growth, &self.last_step(growth)).await?;
        // Writes stick now, so erase whatever a low supply has spared.
        if !all_erased {
            self.erase_origins(growth).await?;
        }
        Ok(())
    }

    /// Erases the old and the parked pages, and tells whether all erased. An old frame is erased
    /// even if it reads blank, because a cut erase may have left its page there in weak bits.
    async fn erase_origins(&mut self, growth: &Growth) -> Result<bool, InnerError<F::Error>> {
        let mut all_erased = true;
        for frame in 0..self.pages.shape.pages {
            let number = PageNo(frame.into());
            let is_origin = match self.pages.occupant(number).await? {
                Some(page) => page.is_parked(),
                None => frame < growth.old.pages,
            };
            all_erased &= !is_origin || self.pages.erase(number).await?;
        }
        Ok(all_erased)
    }
}
