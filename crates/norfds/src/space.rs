//! Where new records can go, and what is promised to reservations.

/// Room for one record, from `reserve`. Pass it to `write_reserved` or `cancel`
/// of the same store; a dropped one holds its room until the next `mount`.
#[derive(Debug)]
#[must_use = "the room stays reserved until it is written or cancelled"]
pub struct Reservation {
    /// Its position in [`Space::reserved`].
    position: usize,
    pub(crate) size: u32,
}

/// A number of bytes in one page.
#[derive(Clone, Copy, Default)]
struct PageBytes {
    page: u32,
    bytes: u32,
}

/// What is known of the *free space* of the pages, which is the blank flash after their last
/// records. A page's *room* is its free space less what is reserved in it.
#[derive(Default)]
pub struct Space {
    /// The free space of the two pages that are known to have the most room.
    open: [PageBytes; 2],
    /// No other page has more room than this.
    others: u32,
    reserved: [PageBytes; 4],
    spare: u32,
    /// Whether `maintain` found nothing worth collecting, and nothing has changed since.
    pub nothing_to_collect: bool,
}

impl Space {
    /// Forgets the free space, so that the pages are read again when room is needed.
    pub fn forget(&mut self) {
        self.begin_scan();
        self.others = u32::MAX;
    }

    /// Forgets the free space, for a caller that is about to [`offer`](Self::offer) every page.
    pub fn begin_scan(&mut self) {
        self.open = Default::default();
        self.others = 0;
        self.nothing_to_collect = false;
    }

    pub fn reserved_in(&self, page: u32) -> u32 {
        self.reserved.iter().filter(|it| it.page == page).map(|it| it.bytes).sum()
    }

    #[inline(never)]
    fn room(&self, free: PageBytes) -> u32 {
        free.bytes.saturating_sub(self.reserved_in(free.page))
    }

    pub fn most_room(&self) -> u32 {
        self.room(self.open[0]).max(self.room(self.open[1]))
    }

    /// Whether a page that is not open might take `size` bytes where no open one does.
    pub fn should_look(&self, size: u32) -> bool {
        self.most_room() < size && self.others >= size
    }

    /// The position of the open page with less room.
    #[inline(always)]
    fn fuller(&self) -> usize {
        usize::from(self.room(self.open[1]) < self.room(self.open[0]))
    }

    /// Records that the last `bytes` of `page` are free.
    pub fn offer(&mut self, page: u32, bytes: u32) {
        let (mut free, fuller) = (PageBytes { page, bytes }, self.fuller());
        if self.room(free) > self.room(self.open[fuller]) {
            free = core::mem::replace(&mut self.open[fuller], free);
        }
        self.others = self.others.max(self.room(free));
    }

    /// Takes `size` bytes from the fullest open page that has them, and gives their address.
    pub fn take(&mut self, size: u32, page_size: u32) -> Option<u32> {
        let fuller = self.fuller();
        let chosen = if self.room(self.open[fuller]) >= size { fuller } else { 1 - fuller };
        if self.room(self.open[chosen]) < size {
            return None;
        }
        let free = &mut self.open[chosen];
        let at = free.page + page_size - free.bytes;
        free.bytes -= size;
        self.nothing_to_collect = false;
        Some(at)
    }

    /// Records which page is spare. If that has changed, a collection has moved its records to
    /// the previous spare page, and its reservations follow them.
    pub fn set_spare(&mut self, spare: u32) {
        let (from, to) = (spare, core::mem::replace(&mut self.spare, spare));
        self.open.iter_mut().filter(|free| free.page == from).for_each(|free| free.bytes = 0);
        self.reserved.iter_mut().filter(|it| it.page == from).for_each(|it| it.page = to);
    }

    /// Reserves `size` bytes in `page`, unless four other pages have reservations.
    pub fn reserve(&mut self, page: u32, size: u32) -> Option<Reservation> {
        let same = self.reserved.iter().position(|it| it.page == page && it.bytes > 0);
        let position = same.or_else(|| self.reserved.iter().position(|it| it.bytes == 0))?;
        let reserved = self.reserved.get_mut(position)?;
        *reserved = PageBytes { page, bytes: reserved.bytes + size };
        self.forget();
        Some(Reservation { position, size })
    }

    pub fn release(&mut self, reservation: Reservation) {
        if let Some(reserved) = self.reserved.get_mut(reservation.position) {
            reserved.bytes = reserved.bytes.saturating_sub(reservation.size);
        }
        self.forget();
    }
}
