//! Tells blocks that nobody has used, or whose first format was cut, from somebody's data.
//!
//! A format without an old store fills block 0 first, and that is enough to mount. So the only
//! question is how to recognise a block 0 that is half done.
//!
//! On flash, a cut erase can leave any noise there. The format therefore begins with a
//! [`FormatNotice`] in block 1, which its second swap erases at no extra cost.
//!
//! On EEPROM, erasing blank bytes writes nothing, and a notice would only add wear. The first
//! write is the trailer of slot 0, and it serves as the notice for the header that follows.

use nor_hal::for_stores::{Contents, FormatNotice, MAX_WORD, Recheck};

use super::block::Repair;
use super::hal::{contents, flavor};
use super::handle::Shadow;
use super::medium::{AnyAlignment, Medium};
use crate::error::Failure;
use crate::state::{Generation, State};

#[flavor]
impl<D: Medium> Shadow<D> {
    /// What the two blocks hold, given that they hold no store.
    pub(super) async fn contents(&mut self) -> Result<Contents, D::Error> {
        if D::EEPROM { self.eeprom_contents().await } else { self.flash_contents().await }
    }

    /// Whether block 1 still holds the notice. A doubtful block 0 may then rest on weak bits, and
    /// there was no older block for it to stand in for. EEPROM gets no notice.
    pub(super) async fn first_swap_is_unfinished(&mut self) -> Result<bool, D::Error> {
        if D::EEPROM || self.flash_contents().await? != Contents::FormatBegun {
            return Ok(false);
        }
        // The first bits of a torn save can pass for a part of the notice. Such a save follows a
        // block 0 that has its ready bit.
        let start = self.shape.format_notice().address;
        Ok(!self.is_ready(Generation::FIRST).await?
            || self.holds(start..start + MAX_WORD as u32, &FormatNotice::BYTES).await?)
    }

    async fn flash_contents(&mut self) -> Result<Contents, D::Error> {
        let (start, notice) = (self.shape.block(Generation::SECOND), self.shape.format_notice());
        let source = &mut AnyAlignment(&mut self.device);
        let found = contents::<MAX_WORD, _>(source, start, notice, Recheck::Uniform).await?;
        if found == Contents::Blank
            && !self.is_blank(self.shape.block_range(Generation::FIRST)).await?
        {
            return Ok(Contents::Foreign);
        }
        Ok(found)
    }

    /// It never gives [`Contents::Blank`], since a format treats blank EEPROM no differently.
    async fn eeprom_contents(&mut self) -> Result<Contents, D::Error> {
        let block = self.shape.block_range(Generation::FIRST);
        let slot = self.shape.slot(Generation::FIRST, 0);
        let body_end = slot + self.shape.body;
        let trailer_page = body_end - self.shape.erase_size;
        let version = self.read_version(Generation::FIRST, 0, Repair::Off).await?;
        // The header and the commit word are written only while the trailer is intact.
        let has_trailer = version.is_some_and(|version| version.length == 0);
        let must_be_blank = [
            if has_trailer { slot } else { block.start }..trailer_page,
            body_end..block.end,
            self.shape.block_range(Generation::SECOND),
        ];
        for range in must_be_blank {
            if !self.is_blank(range).await? {
                return Ok(Contents::Foreign);
            }
        }
        Ok(Contents::FormatBegun)
    }

    /// The first step of a format that has found no store. If the blocks are unused, it makes
    /// sure that [`contents`](Self::contents) still says so after a cut in the first swap.
    pub(super) async fn begin_first_format(&mut self) -> Result<(), Failure<D::Error>> {
        let found = self.contents().await?;
        if found != Contents::Foreign {
            // The first swap must go to block 0, whatever a scan made of the noise there.
            self.state = State::at(Generation::LAST);
        }
        match found {
            Contents::Blank => {
                let (address, notice) = (self.shape.format_notice().address, FormatNotice::BYTES);
                self.device.put(address, &notice).await?;
                // Any part of a notice counts, so it is enough that one bit has stuck.
                if self.is_blank(address..address + notice.len() as u32).await? {
                    return Err(Failure::WornOut);
                }
            }
            // A torn header must be gone before the erase of the whole block takes the trailer.
            Contents::FormatBegun if D::EEPROM => {
                self.erase(self.shape.start..self.shape.slot(Generation::FIRST, 0)).await?;
            }
            Contents::FormatBegun | Contents::Foreign => {}
        }
        Ok(())
    }
}
