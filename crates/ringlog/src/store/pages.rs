//! Page headers and trailers, and which pages belong to the ring.

use core::ops::Range;

use nor_hal::Geometry;
use nor_hal::for_stores::{Aligned, IoError, Unreadable, bytes, is_erased, stuck};

use super::{Flash, Region, flavor, variant};
use crate::error::InnerError;
use crate::layout::{
    Flag, HEADER_LEN, Header, HeaderCopy, Link, MAGIC, Page, PageNo, Position, Shape, steps,
};

/// How many bytes each read takes when a write checks that flash is blank.
pub(super) const BLANK_PIECE: usize = 128;

pub(super) struct Pages<F> {
    pub region: Region<F>,
    pub shape: Shape,
}

#[flavor]
async fn read_header<F: Flash>(
    region: &mut Region<F>,
    offset: u32,
) -> Result<Result<Header, Unreadable>, InnerError<F::Error>> {
    let mut bytes = [0; HEADER_LEN];
    region.read(offset, &mut bytes).await?;
    match Header::decode(&bytes) {
        Err(Unreadable::Absent) => region.confirm(offset, &mut bytes).await?,
        vouched => return Ok(vouched),
    };
    Ok(Header::decode_corrected(&mut bytes))
}

/// Finds the first sector that starts a page of a log that fits this range, and returns its header.
#[flavor]
pub(super) fn discover<F: Flash>(
    region: &mut Region<F>,
) -> impl Future<Output = Result<Header, InnerError<F::Error>>> {
    discover_within(region, region.geometry().capacity)
}

/// As [`discover`], for a log that fills the first `capacity` bytes of the range.
#[flavor]
pub(super) async fn discover_within<F: Flash>(
    region: &mut Region<F>,
    capacity: u32,
) -> Result<Header, InnerError<F::Error>> {
    let geometry = Geometry { capacity, ..region.geometry() };
    let last = geometry.capacity.saturating_sub(crate::PROBE_LEN as u32);
    let mut verdict = InnerError::NotFormatted;
    for start in steps(0..last, geometry.erase_size) {
        for copy in [HeaderCopy::First, HeaderCopy::Second] {
            match read_header(region, start + copy.offset()).await? {
                Ok(Header { shape, page }) => {
                    if Shape::new(shape.config, geometry) == Ok(shape)
                        && shape.start(page.number) == start
                    {
                        return Ok(Header { shape, page });
                    }
                    verdict = InnerError::WrongGeometry;
                }
                Err(Unreadable::Version(version)) => {
                    return Err(InnerError::UnsupportedVersion(version));
                }
                Err(Unreadable::Corrupt) => verdict = InnerError::Corrupt,
                Err(Unreadable::Absent) => {}
            }
        }
    }
    Err(verdict)
}

#[flavor]
impl<F: Flash> Pages<F> {
    pub fn first_entry(&self, page: &Page) -> Position {
        Position {
            offset: self.shape.entries_start(page.number),
            chain: Header { shape: self.shape, page: *page }.crc(),
        }
    }

    /// Reads one copy of the header in the frame of `number`. It may belong to another lap's page.
    pub async fn header(
        &mut self,
        number: PageNo,
        copy: HeaderCopy,
    ) -> Result<Option<Page>, InnerError<F::Error>> {
        let start = self.shape.start(number);
        match read_header(&mut self.region, start + copy.offset()).await? {
            Ok(Header { shape, page })
                if shape == self.shape && shape.start(page.number) == start =>
            {
                Ok(Some(page))
            }
            Err(Unreadable::Version(version)) => Err(InnerError::UnsupportedVersion(version)),
            _ => Ok(None),
        }
    }

    /// Whether `offset` starts with any log's header, of any shape or version.
    pub async fn has_any_header(&mut self, offset: u32) -> Result<bool, InnerError<F::Error>> {
        for copy in [HeaderCopy::First, HeaderCopy::Second] {
            if self.region.geometry().capacity - offset < copy.offset() + HEADER_LEN as u32 {
                break;
            }
            let header = read_header(&mut self.region, offset + copy.offset()).await?;
            if !matches!(header, Err(Unreadable::Absent)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The page in the frame of `number`, which may be from another lap.
    pub async fn occupant(&mut self, number: PageNo) -> Result<Option<Page>, InnerError<F::Error>> {
        let page = match self.header(number, HeaderCopy::First).await? {
            None => self.header(number, HeaderCopy::Second).await?,
            found => found,
        };
        // An anchor that retires a log counts only once its own flag has committed it.
        if page.is_some_and(|page| self.shape.retires_a_log(&page))
            && !self.is_self_committed(number).await?
        {
            return Ok(None);
        }
        Ok(page)
    }

    /// Whether the second header of `page` is not blank.
    pub async fn has_begun_copy(&mut self, page: PageNo) -> Result<bool, InnerError<F::Error>> {
        let start = self.shape.start(page) + HeaderCopy::Second.offset();
        Ok(self.region.holds(start, &MAGIC).await?
            || !self.region.is_blank(start..start + variant::STAMPED_LEN as u32).await?)
    }

    pub async fn is_self_committed(&mut self, page: PageNo) -> Result<bool, InnerError<F::Error>> {
        Ok(self.is_set(page, Flag::SelfCommit).await?
            && self.header(page, HeaderCopy::Second).await?.is_some())
    }

    /// Page `number`, if its frame holds it.
    pub async fn get(&mut self, number: PageNo) -> Result<Option<Page>, InnerError<F::Error>> {
        Ok(self.occupant(number).await?.filter(|page| page.number == number))
    }

    /// The first page from `from` on that has a header, or else `head`.
    async fn first_present(
        &mut self,
        from: PageNo,
        head: &Page,
    ) -> Result<Page, InnerError<F::Error>> {
        for number in from.0..head.number.0 {
            if let Some(page) = self.get(PageNo(number)).await? {
                return Ok(page);
            }
        }
        Ok(*head)
    }

    /// The first page from `from` on that was committed, or else `head`.
    ///
    /// A page that wore out before its commit may keep its header, but has no
    /// copy of it, and the next page's `back` jumps over it.
    pub async fn first_live(
        &mut self,
        from: PageNo,
        head: &Page,
    ) -> Result<Page, InnerError<F::Error>> {
        let mut page = self.first_present(from, head).await?;
        while page.number < head.number {
            let next = self.first_present(page.number.plus(1), head).await?;
            let jumped = next.predecessor() < page.number;
            if !page.is_anchor()
                && (!jumped || self.header(page.number, HeaderCopy::Second).await?.is_some())
            {
                break;
            }
            page = next;
        }
        Ok(page)
    }

    pub async fn link(&mut self, page: PageNo) -> Result<Link, InnerError<F::Error>> {
        let mut bytes = [0; Link::LEN];
        let offset = self.shape.link(page);
        self.region.read_confirmed(offset, &mut bytes).await?;
        Ok(match Link::decode(bytes) {
            // A torn seal over a faint link can read so.
            Link::To(distance) if u32::from(distance) >= self.shape.pages => Link::Garbled,
            link => link,
        })
    }

    /// Programs a blank link, and tells what it reads as afterwards.
    pub async fn write_link(
        &mut self,
        page: PageNo,
        bytes: [u8; Link::LEN],
    ) -> Result<Link, InnerError<F::Error>> {
        stuck(self.region.write(self.shape.link(page), &bytes).await)?;
        self.link(page).await
    }

    pub async fn is_word_set(&mut self, offset: u32) -> Result<bool, InnerError<F::Error>> {
        Ok(!self.region.is_blank(offset..offset + self.shape.word).await?)
    }

    /// Programs a word unless it is set, and tells whether it is now.
    pub async fn set_word(&mut self, offset: u32) -> Result<bool, InnerError<F::Error>> {
        Ok(self.is_word_set(offset).await?
            || stuck(self.region.write(offset, &[0]).await)?
            || self.is_word_set(offset).await?)
    }

    pub async fn is_set(&mut self, page: PageNo, flag: Flag) -> Result<bool, InnerError<F::Error>> {
        self.is_word_set(self.shape.flag(page, flag)).await
    }

    pub async fn is_claimed(&mut self, page: PageNo) -> Result<bool, InnerError<F::Error>> {
        Ok(self.is_set(page, Flag::Claim).await? && self.is_set(page, Flag::ClaimAgain).await?)
    }

    /// Sets a flag unless it is set, and tells whether it is now.
    pub async fn set(&mut self, page: PageNo, flag: Flag) -> Result<bool, InnerError<F::Error>> {
        self.set_word(self.shape.flag(page, flag)).await
    }

    /// Whether the header stuck.
    pub async fn write_header(
        &mut self,
        page: &Page,
        copy: HeaderCopy,
    ) -> Result<bool, InnerError<F::Error>> {
        let bytes = variant::stamped(Header { shape: self.shape, page: *page }.encode());
        Ok(stuck(self.region.write(self.shape.start(page.number) + copy.offset(), &bytes).await)?)
    }

    /// Whether the sectors in `range` erased.
    pub async fn erase_range(&mut self, range: Range<u32>) -> Result<bool, InnerError<F::Error>> {
        Ok(range.is_empty()
            || stuck(self.region.erase_unchecked(range.clone()).await)?
                && self.scans_blank(range, &mut Aligned([0; BLANK_PIECE]).0).await?)
    }

    /// Whether `range` is blank. Bytes that read blank are read only once, through `buffer`.
    ///
    /// An append that opens a page checks all of it, so this compares four bytes at a time.
    pub async fn scans_blank(
        &mut self,
        mut range: Range<u32>,
        buffer: &mut [u8],
    ) -> Result<bool, IoError<F::Error>> {
        while !range.is_empty() {
            let piece = bytes::front_mut(buffer, range.len());
            self.region.read(range.start, piece).await?;
            let (words, rest) = piece.as_chunks();
            if !(words.iter().all(|&word| u32::from_ne_bytes(word) == u32::MAX) && is_erased(rest))
            {
                self.region.confirm(range.start, piece).await?;
                if !is_erased(piece) {
                    return Ok(false);
                }
            }
            range.start += piece.len() as u32;
        }
        Ok(true)
    }

    /// Whether the frame of `page` erased.
    pub async fn erase(&mut self, page: PageNo) -> Result<bool, InnerError<F::Error>> {
        self.erase_range(self.shape.start(page)..self.shape.end(page)).await
    }

    /// As [`erase`](Self::erase), but leaves out the page's deferred sectors.
    pub async fn erase_ends(&mut self, page: PageNo) -> Result<bool, InnerError<F::Error>> {
        let (start, end) = (self.shape.start(page), self.shape.end(page));
        let middle = self.shape.deferred_sectors(page).unwrap_or(end..end);
        Ok(self.erase_range(start..middle.start).await?
            && self.erase_range(middle.end..end).await?)
    }
}
