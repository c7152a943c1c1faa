//! Where new records can go, and what is promised to reservations.

/// Room for one record, from `reserve`. Pass it to `write_reserved` or `cancel`
/// of the same store; a dropped one holds its room until the next `mount`.
#[derive(Debug)]
#[must_use = "the room stays reserved until it is written or cancelled"]
pub struct Reservation {
    hold: usize,
    pub(crate) size: u32,
}

/// Some bytes of one page.
#[derive(Clone, Copy, Default)]
struct Share {
    page: u32,
    bytes: u32,
}

#[derive(Default)]
pub struct Space {
    /// The two longest blank tails that are known.
    open: [Share; 2],
    /// No other page has a longer tail than this.
    others: u32,
    holds: [Share; 4],
    spare: u32,
    /// Whether `maintain` found nothing worth collecting, and nothing has changed since.
    pub barren: bool,
}

impl Space {
    /// Forgets the tails. With `unknown`, they will be looked for when needed.
    pub fn reset(&mut self, unknown: bool) {
        self.open = Default::default();
        self.others = if unknown { u32::MAX } else { 0 };
        self.barren = false;
    }

    pub fn held(&self, page: u32) -> u32 {
        self.holds.iter().filter(|hold| hold.page == page).map(|hold| hold.bytes).sum()
    }

    fn room(&self, tail: Share) -> u32 {
        tail.bytes.saturating_sub(self.held(tail.page))
    }

    pub fn most_room(&self) -> u32 {
        self.room(self.open[0]).max(self.room(self.open[1]))
    }

    /// Whether a page that is not open might take `size` bytes where no open one does.
    pub fn should_look(&self, size: u32) -> bool {
        self.most_room() < size && self.others >= size
    }

    /// The index of the open page with less room.
    fn fuller(&self) -> usize {
        usize::from(self.room(self.open[1]) < self.room(self.open[0]))
    }

    /// Records that the last `bytes` of `page` are blank.
    pub fn offer(&mut self, page: u32, bytes: u32) {
        let (mut tail, fuller) = (Share { page, bytes }, self.fuller());
        if self.room(tail) > self.room(self.open[fuller]) {
            core::mem::swap(&mut tail, &mut self.open[fuller]);
        }
        self.others = self.others.max(self.room(tail));
    }

    /// Takes `size` bytes from the fullest open page that has them, and gives their address.
    pub fn take(&mut self, size: u32, page_size: u32) -> Option<u32> {
        let fuller = self.fuller();
        let index = [fuller, 1 - fuller].into_iter().find(|&i| self.room(self.open[i]) >= size)?;
        let tail = &mut self.open[index];
        let at = tail.page + page_size - tail.bytes;
        tail.bytes -= size;
        self.barren = false;
        Some(at)
    }

    /// Learns which page is spare. If that is a new one, its records are now in the old one.
    pub fn follow(&mut self, spare: u32) {
        let (from, to) = (spare, core::mem::replace(&mut self.spare, spare));
        self.open.iter_mut().filter(|tail| tail.page == from).for_each(|tail| tail.bytes = 0);
        self.holds.iter_mut().filter(|hold| hold.page == from).for_each(|hold| hold.page = to);
    }

    pub fn hold(&mut self, page: u32, size: u32) -> Option<Reservation> {
        let same = self.holds.iter().position(|hold| hold.page == page && hold.bytes > 0);
        let hold = same.or_else(|| self.holds.iter().position(|hold| hold.bytes == 0))?;
        self.holds[hold] = Share { page, bytes: self.holds[hold].bytes + size };
        self.reset(true);
        Some(Reservation { hold, size })
    }

    pub fn release(&mut self, reservation: Reservation) {
        let hold = &mut self.holds[reservation.hold];
        hold.bytes = hold.bytes.saturating_sub(reservation.size);
        self.reset(true);
    }
}
