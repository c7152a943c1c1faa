//! The one flip that format version 1 cannot survive: it makes a commit word that a fault left
//! unfinished change between blank and not blank.

use std::ops::Range;

use nor_hal::for_stores::is_erased;

use super::Ring;

/// A tag, flag or link whose program did not finish.
#[derive(Clone)]
pub struct TornWord {
    bytes: Range<usize>,
    was_blank: bool,
    /// The number in its page's header, to notice when the page is replaced.
    page: Vec<u8>,
}

fn page_number(ring: &Ring, image: &[u8], offset: usize) -> Vec<u8> {
    let start = offset - offset % ring.config.page_size() as usize;
    image[start + 24..start + 32].to_vec()
}

impl TornWord {
    pub fn of_latest_call(ring: &Ring) -> Vec<Self> {
        let (seen, word) = (ring.seen.get(), ring.word());
        // The blank tag before an abandoned body is as near to a commit as a torn one.
        let bodies = seen.first_programs.into_iter().flatten();
        let tags =
            bodies.filter(|&body| body > ring.range.start).map(|body| (body - word, word as usize));
        let words: Vec<_> = seen.torn_words.into_iter().flatten().chain(tags).collect();
        Self::describe(ring, words)
    }

    /// The programs of the latest call that did not finish, and changed something. A sag leaves many.
    pub fn of_unfinished_programs(ring: &Ring) -> Vec<Self> {
        let seen = ring.seen.get();
        let programs = seen.torn_words.into_iter().chain([seen.torn_program]).flatten();
        let mut words = Self::describe(ring, programs.collect());
        words.retain(|it| !it.was_blank);
        words
    }

    /// If a flip has made these bytes blank again, no store can know that they were programmed.
    /// The simulator is then made to forget it too.
    pub fn forget_if_undone(&self, ring: &Ring) {
        let (image, start) = (ring.image(), self.bytes.start);
        if let Some(flash) = &*ring.device.0.borrow()
            && is_erased(&image[self.bytes.clone()])
            && page_number(ring, &image, start) == self.page
        {
            flash.load(ring.range.start + start as u32, &image[self.bytes.clone()]);
        }
    }

    fn describe(ring: &Ring, words: Vec<(u32, usize)>) -> Vec<Self> {
        let image = if words.is_empty() { Vec::new() } else { ring.image() };
        let describe = |(address, len): (u32, usize)| {
            let start = (address - ring.range.start) as usize;
            Self {
                bytes: start..start + len,
                was_blank: is_erased(&image[start..start + len]),
                page: page_number(ring, &image, start),
            }
        };
        words.into_iter().map(describe).collect()
    }

    pub fn was_blank(&self) -> bool {
        self.was_blank
    }

    pub fn has_flipped(&self, ring: &Ring) -> bool {
        let image = ring.image();
        let zeros: u32 = image[self.bytes.clone()].iter().map(|byte| byte.count_zeros()).sum();
        zeros == u32::from(self.was_blank)
            && page_number(ring, &image, self.bytes.start) == self.page
    }
}
