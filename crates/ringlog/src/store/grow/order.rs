//! Decides which page a growing log copies next.
//!
//! The free frames form one run, which each copy moves forward by a frame. So the pages must be
//! taken in the order of their frames, starting at frame 0. In a ring that has wrapped, those are
//! the newest pages. They are *parked*, and copied again after the older ones.

use core::ops::Range;

use super::Growth;
use super::{Flash, RingLog, flavor};
use crate::Seq;
use crate::error::InnerError;
use crate::layout::{Header, Link, Origin, Page, PageNo, Progress, Shape};

/// One page to copy, and what the header of its copy says.
pub(super) struct Step {
    pub source: Source,
    pub first_seq: Seq,
    pub progress: Progress,
}

/// A page to copy from.
pub(super) struct Source {
    pub header: Header,
    /// Whether the next page's number tells which of this page's records were committed.
    pub is_followed: bool,
}

/// The numbers of the lap of `shape` that `page` is in.
fn lap_of(shape: Shape, page: PageNo) -> Range<PageNo> {
    let start = page.minus(shape.frame(page));
    start..start.plus(shape.pages)
}

impl Growth {
    fn first_record(&self, header: &Header) -> Seq {
        let is_old = header.shape == self.old;
        if is_old { header.page.first_seq } else { header.page.first_copied_record() }
    }

    /// The step that copies `source`. It parks the page if the log's `oldest` page comes later.
    fn step(&self, source: Source, oldest: Option<Seq>) -> Step {
        let (number, first) = (source.header.page.number, self.first_record(&source.header));
        let is_old = source.header.shape == self.old;
        let origin = if is_old { Origin::Old(number) } else { Origin::Parked(number) };
        Step {
            source,
            first_seq: oldest.unwrap_or(first),
            progress: Progress::of_copy(origin, first),
        }
    }
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    /// The first step, given the `oldest` page that the smaller log needs, and its `head`. There is
    /// one even in an empty log, so that a copy is committed before any old page is erased.
    pub(super) async fn first_step(
        &mut self,
        growth: &Growth,
        oldest: &Page,
        head: &Page,
    ) -> Result<Step, InnerError<F::Error>> {
        let lap = lap_of(growth.old, head.number);
        let numbers = lap.start.max(oldest.number)..lap.end;
        let source = self.find_source(growth, growth.old, numbers, oldest.first_seq).await?;
        let header = Header { shape: growth.old, page: *oldest };
        let source = source.unwrap_or(Source { header, is_followed: true });
        Ok(growth.step(source, Some(oldest.first_seq)))
    }

    /// The step after the one that wrote the head, or `None` if all records are in their place.
    pub(super) async fn next_step(
        &mut self,
        growth: &Growth,
    ) -> Result<Option<Step>, InnerError<F::Error>> {
        let (last, old) = (self.state.head, growth.old);
        let copied = last.first_copied_record();
        let parked_after = match last.origin() {
            Origin::Parked(number) => number,
            Origin::Old(number) => {
                let lap = lap_of(old, number);
                let rest = number.plus(1)..lap.end;
                if let Some(source) = self.find_source(growth, old, rest, copied).await? {
                    return Ok(Some(
                        growth.step(source, last.is_parked().then_some(last.first_seq)),
                    ));
                }
                let older = lap.start.minus(old.pages)..lap.start;
                if last.is_parked()
                    && let Some(source) =
                        self.find_source(growth, old, older, last.first_seq).await?
                {
                    return Ok(Some(growth.step(source, None)));
                }
                growth.plan.number
            }
        };
        let shape = self.pages.shape;
        let start = parked_after.plus(1).max(last.number.plus(1).minus(shape.pages));
        let source =
            self.find_source(growth, shape, start..last.number.plus(1), last.first_seq).await?;
        Ok(source.map(|source| growth.step(source, None)))
    }

    /// The step that copies the plan, with the log's own state in its header.
    pub(super) fn last_step(&self, growth: &Growth) -> Step {
        let header = Header { shape: self.pages.shape, page: growth.plan };
        Step {
            source: Source { header, is_followed: true },
            first_seq: growth.plan.first_seq,
            progress: growth.plan.progress.toggle_growing(),
        }
    }

    /// The first old or parked page among `numbers` that has records, none of them before `from`.
    /// A page has no records if the next one starts at the same number.
    async fn find_source(
        &mut self,
        growth: &Growth,
        shape: Shape,
        numbers: Range<PageNo>,
        from: Seq,
    ) -> Result<Option<Source>, InnerError<F::Error>> {
        let own_shape = core::mem::replace(&mut self.pages.shape, shape);
        let mut found: Option<Source> = None;
        let mut next = numbers.start;
        while let Some(page) = self.first_committed(next..numbers.end).await? {
            next = page.number.plus(1);
            let header = Header { shape, page };
            let first = growth.first_record(&header);
            if shape == own_shape && !page.is_parked() || first.precedes(from) {
                continue;
            }
            if let Some(source) =
                found.as_mut().filter(|it| growth.first_record(&it.header) != first)
            {
                source.is_followed = page.predecessor() == source.header.page.number;
                break;
            }
            found = Some(Source { header, is_followed: true });
        }
        self.pages.shape = own_shape;
        Ok(found.filter(|it| growth.first_record(&it.header).precedes(growth.plan.first_seq)))
    }

    /// The first page among `numbers` that was committed. The page after them may be gone by now,
    /// so a page is also left out if its predecessor's link passes over it.
    async fn first_committed(
        &mut self,
        mut numbers: Range<PageNo>,
    ) -> Result<Option<Page>, InnerError<F::Error>> {
        let end = Page { number: numbers.end, back: 1, ..self.state.head };
        loop {
            let page = self.pages.first_live(numbers.start, &end).await?;
            if page.number >= numbers.end {
                return Ok(None);
            }
            let link = self.pages.link(page.predecessor()).await?;
            if !matches!(link, Link::To(back) if back > page.back)
                || self.pages.has_begun_copy(page.number).await?
            {
                return Ok(Some(page));
            }
            numbers.start = page.number.plus(1);
        }
    }
}
