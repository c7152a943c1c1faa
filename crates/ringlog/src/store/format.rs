//! Replaces whatever a range holds with an empty log.
//!
//! An old log is first *retired*: an anchor with a higher number than any of its pages makes
//! every mount give `NotFormatted`. Only then are its pages erased, and that anchor goes last.
//!
//! A blank range first gets a *notice* in its last sector, which tells `mount_or_format` that
//! whatever a power cut leaves in the other sectors is nobody's data. Nothing else touches the
//! last frame until the new log can be mounted.

use core::ops::Range;

use nor_hal::for_stores::{Aligned, Contents, FormatNotice, bytes, stuck};

use super::group::Change;
use super::state::{OldHead, State};
use super::{Flash, RingLog, flavor, pages};
use crate::Seq;
use crate::error::InnerError;
use crate::layout::{Link, MIN_PAGES, Page, PageNo, Progress, Shape, steps};

/// How many bytes each read takes in the search for sectors that are not blank. Long reads matter
/// here, because `format` reads the whole range.
const SCAN_LEN: usize = 512;
const NOTHING: Range<u32> = 0..0;
/// A lap that no log reaches by counting from 0, because no flash takes that many erases.
const FAR_LAP: u64 = 1 << 24;

/// What `format` found.
#[derive(Clone, Copy, PartialEq, Eq)]
enum OldData {
    /// No page header. Flash that reads blank need not be erased yet.
    NoLog,
    /// Headers, but no records that a mount of this range could show.
    Remains,
    /// A log of this shape, now retired. The head is the anchor that retired it.
    Retired(Shape),
}

#[flavor]
impl<F: Flash, M: AsMut<[u8]>> RingLog<F, M> {
    pub(super) async fn create(&mut self, first_seq: Seq) -> Result<(), InnerError<F::Error>> {
        let shape = self.pages.shape;
        let progress = Progress { upload: first_seq, first_uncleared: first_seq };
        let old = self.retire_old_log(progress).await?;
        self.pages.shape = shape;
        let (contents, kept) = match old {
            OldData::Retired(old) => {
                let anchor = self.state.head.number;
                (Contents::Foreign, old.start(anchor)..old.end(anchor))
            }
            _ => (self.write_notice_if_blank().await?, NOTHING),
        };
        self.keeps_notice = contents != Contents::Foreign;
        let notice = self.pages.region.format_notice();
        let notice_sectors =
            notice.sector - bytes::remainder(notice.sector, shape.erase_size)..notice.end;
        let spared = if self.keeps_notice { notice_sectors.clone() } else { kept.clone() };
        let is_unknown = contents == Contents::Foreign && kept.is_empty();
        let last_sector_failed =
            is_unknown && !self.erase_last_sector_first(notice_sectors.clone()).await?;
        let frame_at = |offset: u32| PageNo(bytes::quotient(offset, shape.config.page_size).into());
        let (mut bad, mut has_old_header) = (0, false);
        let frames_to_erase = if contents == Contents::Blank { 0 } else { shape.pages };
        for step in 1..frames_to_erase + 1 {
            // A retired log is erased oldest page first, so that a search from any remaining page
            // finds the anchor. Anything else is erased last frame first. An unlinked page of an
            // earlier format then goes before its anchor; without that anchor it could count as
            // committed.
            let frame = match old {
                OldData::Retired(_) => frame_at(kept.start).plus(step),
                _ => PageNo((shape.pages - step).into()),
            };
            if !self.erase_for_format(frame, old, &spared).await? {
                bad += 1;
                has_old_header |= self.has_old_header(frame, &kept).await?;
            }
            if has_old_header && old != OldData::Retired(shape) {
                return Err(InnerError::WornOut);
            }
        }
        if shape.pages - bad < MIN_PAGES {
            return Err(InnerError::EraseFailed);
        }
        // An old page that did not erase would have a higher number than a new log that counts from
        // 0. In that case the retiring anchor becomes the new log's own.
        if bad == 0 || old != OldData::Retired(shape) {
            // A sector that did not erase may hold a weak header, which a later boot can read.
            let may_hide_header = is_unknown && bad > 0 || last_sector_failed;
            let lap = if may_hide_header { FAR_LAP } else { 0 };
            let anchor = self.write_first_anchor(lap, progress).await?;
            for frame in steps(kept, shape.erase_size).map(frame_at) {
                // The retiring anchor would end the new log, so no read may spare it its erase.
                if frame != anchor
                    && !self.erase_for_format(frame, old, &NOTHING).await?
                    && self.has_old_header(frame, &NOTHING).await?
                {
                    return Err(InnerError::WornOut);
                }
            }
        }
        let anchor = self.state.head.number;
        self.open_page(Change::Create, OldHead::Good).await?;
        // The log can be mounted now, so a power cut in this erase does no harm.
        if core::mem::take(&mut self.keeps_notice) {
            self.pages.erase_range(notice_sectors).await?;
        }
        // Opening the page has shown that writes stick. If a low supply kept old data from being
        // erased earlier, erase it now.
        let head = self.state.head.number;
        for frame in (anchor.0 + 1..anchor.0 + u64::from(shape.pages)).map(PageNo) {
            if bad > 0 && frame != head {
                self.erase_for_format(frame, OldData::NoLog, &NOTHING).await?;
            }
        }
        self.freshness.recovered();
        Ok(())
    }

    /// Programs the notice if the range is blank, and returns what the range held before.
    ///
    /// This is `Region::begin_format` with longer reads, which keep `format` of a large chip fast.
    async fn write_notice_if_blank(&mut self) -> Result<Contents, InnerError<F::Error>> {
        let notice = self.pages.region.format_notice();
        // The notice's own sector is read twice, so that a bad read cannot hide data under it.
        let is_blank = self.pages.region.is_blank(notice.sector..notice.end).await?
            && self.scans_blank(0..notice.sector).await?;
        let contents =
            if is_blank { Contents::Blank } else { self.pages.region.contents().await? };
        if contents == Contents::Blank {
            stuck(self.pages.region.write(notice.address, &FormatNotice::BYTES).await)?;
        }
        Ok(contents)
    }

    /// Erases the `last` sector while another one firmly holds something, and tells whether it erased.
    ///
    /// A later format programs its notice there if the whole range reads blank. So the range must
    /// not read blank while that sector is half erased. What the range holds now may be the weak
    /// remains of a torn erase, so a firm word is first written into a blank sector.
    async fn erase_last_sector_first(
        &mut self,
        last: Range<u32>,
    ) -> Result<bool, InnerError<F::Error>> {
        let shape = self.pages.shape;
        for start in steps(0..last.end - shape.config.page_size, shape.config.page_size) {
            let sector = start..start + shape.erase_size;
            if self.pages.region.is_blank(sector.clone()).await?
                && self.pages.erase_range(sector).await?
                && self.pages.set_word(start).await?
            {
                break;
            }
        }
        self.pages.erase_range(last).await
    }

    /// Whether `range` is blank. Bytes that read blank are read only once.
    async fn scans_blank(&mut self, range: Range<u32>) -> Result<bool, InnerError<F::Error>> {
        Ok(self.pages.scans_blank(range, &mut Aligned([0; SCAN_LEN]).0).await?)
    }

    /// Retires the log in the range, if there is one. It leaves that log's shape in `pages`.
    async fn retire_old_log(
        &mut self,
        progress: Progress,
    ) -> Result<OldData, InnerError<F::Error>> {
        let found = match pages::discover(&mut self.pages.region).await {
            Ok(header) => {
                self.pages.shape = header.shape;
                self.find_head(None).await
            }
            Err(InnerError::NotFormatted) => return Ok(OldData::NoLog),
            Err(error) => Err(error),
        };
        let (newest, head) = match found {
            Ok(pages) => pages,
            Err(InnerError::Device(error)) => return Err(InnerError::Device(error)),
            Err(_) => return Ok(OldData::Remains),
        };
        let shape = self.pages.shape;
        let is_first_anchor = head.is_anchor() && !shape.retires_a_log(&head);
        if is_first_anchor
            || head.is_anchor() && self.has_only_new_anchor(&head).await?
            || head.number.plus(4 * shape.pages).is_exhausted()
        {
            return Ok(OldData::Remains);
        }
        self.state = State::at(head, self.pages.first_entry(&head));
        self.state.note_abandoned(&newest);
        self.find_oldest().await?;
        (self.state.next_seq, self.state.progress) = (progress.first_uncleared, progress);
        self.open_page(Change::Retire, OldHead::Good).await?;
        Ok(OldData::Retired(shape))
    }

    /// Whether an earlier format has erased all the old pages and written its new anchor. It may
    /// then have begun to erase the `retiring` anchor too, so that one must not be relied on.
    async fn has_only_new_anchor(&mut self, retiring: &Page) -> Result<bool, InnerError<F::Error>> {
        let mut found = false;
        for distance in 1..self.pages.shape.pages {
            match self.pages.occupant(retiring.number.plus(distance)).await? {
                Some(page) if page.is_anchor() && !self.pages.shape.retires_a_log(&page) => {
                    // A new anchor is linked only after the retiring one is gone. So a linked one
                    // is the old log's, and without the retiring anchor it would mount as damaged.
                    if let Link::To(_) = self.pages.link(page.number).await? {
                        return Ok(false);
                    }
                    found = true;
                }
                Some(_) => return Ok(false),
                None => {}
            }
        }
        Ok(found)
    }

    /// Writes the new log's anchor into the first frame that takes it, as a page of `lap`.
    async fn write_first_anchor(
        &mut self,
        lap: u64,
        progress: Progress,
    ) -> Result<PageNo, InnerError<F::Error>> {
        let shape = self.pages.shape;
        // The first page follows the anchor, and neither may take the frame of the notice.
        let candidates = if self.keeps_notice { shape.pages - 2 } else { shape.pages };
        let first = PageNo(lap * u64::from(shape.pages));
        for number in (0..candidates).map(|frame| first.plus(frame)) {
            for _ in 0..2 {
                if self.erase_for_format(number, OldData::NoLog, &NOTHING).await?
                    && self.pages.erase_ends(number).await?
                    && self.write_anchor(number, progress).await?
                {
                    return Ok(number);
                }
            }
            if self.has_old_header(number, &NOTHING).await? {
                break;
            }
        }
        Err(InnerError::WornOut)
    }

    /// Erases each sector of `frame` outside `kept`, and tells whether all erased.
    ///
    /// Among an old log's pages, one that reads blank may be half erased and show its header
    /// at a later boot. So blank sectors are spared only where there is no log.
    async fn erase_for_format(
        &mut self,
        frame: PageNo,
        old: OldData,
        kept: &Range<u32>,
    ) -> Result<bool, InnerError<F::Error>> {
        let shape = self.pages.shape;
        let mut all_erased = true;
        for start in steps(shape.start(frame)..shape.end(frame), shape.erase_size) {
            let sector = start..start + shape.erase_size;
            all_erased &= kept.contains(&start)
                || old == OldData::NoLog && self.scans_blank(sector.clone()).await?
                || self.pages.erase_range(sector.clone()).await?
                || self.pages.erase_range(sector).await?;
        }
        Ok(all_erased)
    }

    /// Erases `frame` unless it is blank, and tells whether no header is left there.
    pub(super) async fn erase_headers(
        &mut self,
        frame: PageNo,
    ) -> Result<bool, InnerError<F::Error>> {
        // Blank sectors are read only once. A bad read must not spare one that has a header.
        let old = if self.has_old_header(frame, &NOTHING).await? {
            OldData::Remains
        } else {
            OldData::NoLog
        };
        Ok(self.erase_for_format(frame, old, &NOTHING).await?
            || !self.has_old_header(frame, &NOTHING).await?)
    }

    /// Whether a sector of `frame` outside `kept` starts with any log's header.
    async fn has_old_header(
        &mut self,
        frame: PageNo,
        kept: &Range<u32>,
    ) -> Result<bool, InnerError<F::Error>> {
        let shape = self.pages.shape;
        for start in steps(shape.start(frame)..shape.end(frame), shape.erase_size) {
            if !kept.contains(&start) && self.pages.has_any_header(start).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
