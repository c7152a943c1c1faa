//! Page headers and trailers, and which pages belong to the ring.

use nor_hal::stuck;

use super::{Flash, Region, flavor};
use crate::Error;
use crate::layout::{
    Copy, Flag, HEADER_LEN, Header, Link, Page, PageNo, Position, Shape, Unreadable,
};

pub(super) struct Pages<F> {
    pub region: Region<F>,
    pub shape: Shape,
}

#[flavor]
async fn read_header<F: Flash>(
    region: &mut Region<F>,
    offset: u32,
) -> Result<Result<Header, Unreadable>, Error<F::Error>> {
    let mut bytes = [0; HEADER_LEN];
    region.read(offset, &mut bytes).await?;
    Ok(Header::decode(&bytes))
}

#[flavor]
impl<F: Flash> Pages<F> {
    /// Learns the shape from the first sector that starts a page of this range.
    pub async fn discover(mut region: Region<F>) -> Result<Self, Error<F::Error>> {
        let geometry = region.geometry();
        let last = geometry.capacity.saturating_sub(crate::PROBE_LEN as u32);
        let mut complaint = Error::NotFormatted;
        for start in (0..last).step_by(geometry.erase_size as usize) {
            for copy in [Copy::First, Copy::Second] {
                match read_header(&mut region, start + copy.offset()).await? {
                    Ok(Header { shape, page }) => {
                        if Shape::new(shape.config, geometry) == Ok(shape)
                            && shape.start(page.number) == start
                        {
                            return Ok(Self { region, shape });
                        }
                        complaint = Error::WrongGeometry;
                    }
                    Err(Unreadable::Version(version)) => {
                        return Err(Error::UnsupportedVersion(version));
                    }
                    Err(Unreadable::Corrupt) => complaint = Error::Corrupt,
                    Err(Unreadable::Absent) => {}
                }
            }
        }
        Err(complaint)
    }

    pub fn first_entry(&self, page: &Page) -> Position {
        Position {
            offset: self.shape.entries_start(page.number),
            chain: Header { shape: self.shape, page: *page }.crc(),
        }
    }

    /// One header of whichever page is in the slot of `number`.
    pub async fn header(
        &mut self,
        number: PageNo,
        copy: Copy,
    ) -> Result<Option<Page>, Error<F::Error>> {
        let start = self.shape.start(number);
        match read_header(&mut self.region, start + copy.offset()).await? {
            Ok(Header { shape, page })
                if shape == self.shape && shape.start(page.number) == start =>
            {
                Ok(Some(page))
            }
            Err(Unreadable::Version(version)) => Err(Error::UnsupportedVersion(version)),
            _ => Ok(None),
        }
    }

    /// Whether `offset` starts with any log's header, of any shape or version.
    pub async fn has_any_header(&mut self, offset: u32) -> Result<bool, Error<F::Error>> {
        let mut bytes = [0; crate::PROBE_LEN];
        let len = bytes.len().min((self.region.geometry().capacity - offset) as usize);
        self.region.read(offset, &mut bytes[..len]).await?;
        Ok(crate::probe(&bytes[..len]).is_some())
    }

    /// Whichever page is in the slot of `number`.
    pub async fn occupant(&mut self, number: PageNo) -> Result<Option<Page>, Error<F::Error>> {
        match self.header(number, Copy::First).await? {
            None => self.header(number, Copy::Second).await,
            found => Ok(found),
        }
    }

    /// Page `number`, if its slot holds it.
    pub async fn get(&mut self, number: PageNo) -> Result<Option<Page>, Error<F::Error>> {
        Ok(self.occupant(number).await?.filter(|page| page.number == number))
    }

    /// The first page from `from` on that has a header, or else `head`.
    async fn first_present(&mut self, from: PageNo, head: &Page) -> Result<Page, Error<F::Error>> {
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
    pub async fn first_live(&mut self, from: PageNo, head: &Page) -> Result<Page, Error<F::Error>> {
        let mut page = self.first_present(from, head).await?;
        while page.number < head.number {
            let next = self.first_present(page.number.plus(1), head).await?;
            let jumped = next.predecessor() < page.number;
            if !page.is_anchor()
                && (!jumped || self.header(page.number, Copy::Second).await?.is_some())
            {
                break;
            }
            page = next;
        }
        Ok(page)
    }

    pub async fn link(&mut self, page: PageNo) -> Result<Link, Error<F::Error>> {
        let mut bytes = [0; Link::LEN];
        let offset = self.shape.link(page);
        self.region.read(offset, &mut bytes).await?;
        Ok(Link::decode(bytes))
    }

    pub async fn is_set(&mut self, page: PageNo, flag: Flag) -> Result<bool, Error<F::Error>> {
        let offset = self.shape.flag(page, flag);
        Ok(!self.region.is_blank(offset..offset + self.shape.word).await?)
    }

    pub async fn is_claimed(&mut self, page: PageNo) -> Result<bool, Error<F::Error>> {
        Ok(self.is_set(page, Flag::Claim).await? && self.is_set(page, Flag::ClaimAgain).await?)
    }

    /// Sets a flag unless it is set, and tells whether it is now.
    pub async fn set(&mut self, page: PageNo, flag: Flag) -> Result<bool, Error<F::Error>> {
        let offset = self.shape.flag(page, flag);
        Ok(self.is_set(page, flag).await?
            || stuck(self.region.write(offset, &[0]).await)?
            || self.is_set(page, flag).await?)
    }

    /// Whether the header stuck.
    pub async fn write_header(&mut self, page: &Page, copy: Copy) -> Result<bool, Error<F::Error>> {
        let bytes = Header { shape: self.shape, page: *page }.encode();
        Ok(stuck(self.region.write(self.shape.start(page.number) + copy.offset(), &bytes).await)?)
    }

    /// Whether the slot of `page` erased, at the first try or the second.
    pub async fn erase(&mut self, page: PageNo) -> Result<bool, Error<F::Error>> {
        let range = self.shape.start(page)..self.shape.end(page);
        Ok(stuck(self.region.erase(range.clone()).await)? || stuck(self.region.erase(range).await)?)
    }
}
