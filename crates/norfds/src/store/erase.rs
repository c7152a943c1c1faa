//! Erases a page in such a way that a cut cannot leave it looking fit for use.

use super::pages::{Io, Pages};
use super::spare::{OtherSwap, Renewal};
use super::{MultiwriteFlash, flavor};
use crate::error::Failure;
use crate::layout::{DATA, MAGIC, Note, SWAP, StoredHeader, Tag};

#[flavor]
impl<F: MultiwriteFlash> Pages<F> {
    /// Looks for an armed erase note, and returns its address and the page that it names.
    pub async fn erase_note(&mut self) -> Io<Option<(u32, u32)>, F> {
        for page in self.all() {
            if !self.tag(page).await?.is_valid() {
                continue;
            }
            let mut walk = self.walk(page);
            while let Some(StoredHeader { at, header }) = self.next_header(&mut walk).await? {
                let named = header.id.0 ^ MAGIC;
                let is_other_page =
                    named < self.size() && named == self.page_of(named) && named != page;
                if header.note() == Some(Note::Erase) && is_other_page {
                    return Ok(Some((at, named)));
                }
            }
        }
        Ok(None)
    }

    /// Makes sure that `page` will not be trusted after a torn erase, whatever that
    /// leaves of its tag. Returns the address of the erase note, if it wrote one.
    pub async fn announce_erase(&mut self, page: u32) -> Io<Option<u32>, F> {
        let tag = self.tag(page).await?;
        if !tag.is_near_valid() {
            return Ok(None);
        }
        let (mut note, mut has_other_swap) = (None, false);
        for other in self.all().filter(|&other| other != page) {
            let other_tag = self.tag(other).await?;
            has_other_swap |= other_tag.is_swap();
            if note.is_none() && other_tag.is_valid() {
                note = self.note_room(other).await?;
            }
        }
        if let Some(at) = note {
            let name = page ^ MAGIC;
            self.write_note(at, Note::Erase, Note::erase_check(name), name).await?;
        }
        // A swap page loses its tag even if there is a note. Half erased, it could pass for a
        // clean swap page, and one flipped bit can hide the note.
        let (mut cleared, mut is_tag_left) = (Ok(()), tag.distance(Tag::SWAP) <= 2);
        if tag.is_valid() && tag.has_magic() && (note.is_none() || tag.is_swap()) {
            cleared = self.program_word(page, 0).await;
            is_tag_left = matches!(cleared, Err(Failure::WornOut));
        }
        // If word 0 could not be cleared, word 1 of the only swap page still has a write left.
        // Its bit 0 stays set, so that no tear gives a data tag.
        if is_tag_left && note.is_none() && tag.words()[1] == SWAP && !has_other_swap {
            self.program_word(page + 4, 1).await?;
        }
        cleared.map(|()| note)
    }

    /// Erases `page` and makes it the swap page.
    pub async fn renew(&mut self, page: u32, Renewal { then, note }: Renewal) -> Io<(), F> {
        let note = if note.is_some() { note } else { self.announce_erase(page).await? };
        self.region.erase(self.span(page)).await?;
        if let OtherSwap::Promote(swap) = then {
            // This clears one bit, so it cannot tear.
            self.program_word(swap + 4, DATA).await?;
        }
        // The tag is the proof that the erase finished.
        self.write_tag(page, Tag::SWAP).await?;
        if let Some(note) = note {
            self.disarm(note).await?;
        }
        Ok(())
    }
}
