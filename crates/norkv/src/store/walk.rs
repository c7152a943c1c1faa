//! Reads frames and headers, and walks through the log.

use nor_hal::for_stores::{Unreadable, bytes, is_erased};

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv, NOWHERE};
use crate::IndexEntry;
use crate::error::corrupt;
use crate::layout::{FRAME_OVERHEAD, Frame, HEADER_LEN, HEADERS_LEN, Header, MAX_FRAME, Role};
use crate::log::Cursor;

/// What lies at an address.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Found {
    Intact,
    Corrected,
    /// No frame, and something in the next 64 bytes.
    Junk,
    /// Nothing in the next 64 bytes.
    Blank,
}

impl Found {
    pub fn is_frame(self) -> bool {
        matches!(self, Self::Intact | Self::Corrected)
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Reads what lies at `address` into `frame`. A frame must lie within `room` bytes.
    pub(super) async fn read_frame(
        &mut self,
        address: u32,
        room: u32,
        frame: &mut Frame,
    ) -> Io<Found, F> {
        if address == self.last_commit_at {
            frame.clone_from(&self.last_commit);
            return Ok(Found::Intact);
        }
        let (salt, room) = (self.shape().salt(address), room.min(MAX_FRAME) as usize);
        // The first read gives the length, so the second takes no more than the frame.
        let start = room.min(FRAME_OVERHEAD as usize);
        self.region.read(address, bytes::front_mut(&mut frame.0, start)).await?;
        let len = room.min(frame.len() as usize);
        let rest = bytes::after_mut(bytes::front_mut(&mut frame.0, len), start);
        self.region.read(address + start as u32, rest).await?;
        if frame.is_intact(salt, room) {
            return Ok(Found::Intact);
        }
        let window = bytes::front_mut(&mut frame.0, room);
        self.region.read_confirmed(address, window).await?;
        Ok(if is_erased(window) {
            Found::Blank
        } else if frame.is_intact(salt, room) {
            Found::Intact
        } else if frame.correct(salt, room) {
            Found::Corrected
        } else {
            Found::Junk
        })
    }

    /// Reads header A of the sector at `sector`, or else header B.
    pub(super) async fn read_header(&mut self, sector: u32) -> Io<Result<Header, Unreadable>, F> {
        let mut frame = Frame::blank();
        let mut address = sector;
        while !self.read_frame(address, HEADER_LEN, &mut frame).await?.is_frame() {
            if address != sector {
                return Ok(Err(Unreadable::Absent));
            }
            address += HEADER_LEN;
        }
        Ok(Header::decode(&frame, sector))
    }

    /// Follows the log back from the head, for `depth` sectors or until it meets the sector at
    /// `wanted`. Returns where the frames of the sector that it reached end.
    async fn follow_log(&mut self, mut depth: u32, wanted: u32) -> Io<u32, F> {
        let (mut end, mut newer) = (self.log.end, self.next_sequence);
        loop {
            let sector = self.shape().sector_before(end);
            let header = self.read_header(sector).await?.map_err(|_| corrupt())?;
            if newer.wrapping_sub(header.sequence) as i32 <= 0 {
                // The sector has been used again since its successor was opened.
                return Err(corrupt());
            }
            if depth == 0 || sector == wanted {
                return Ok(end);
            }
            (end, newer, depth) = (header.previous, header.sequence, depth - 1);
        }
    }

    pub(super) async fn is_in_log(&mut self, sector: u32) -> Io<bool, F> {
        let Some(oldest) = self.log.sectors.checked_sub(1) else { return Ok(false) };
        let end = self.follow_log(oldest, sector).await?;
        Ok(self.shape().sector_before(end) == sector)
    }

    /// Where the frames end in the sector that has `depth` newer ones in the log.
    pub(super) async fn end_of_sector(&mut self, depth: u32) -> Io<u32, F> {
        self.follow_log(depth, NOWHERE).await
    }

    /// Reads the next frame of the cursor's sector, and returns whether there was one.
    pub(super) async fn next_in_sector(
        &mut self,
        cursor: &mut Cursor,
        frame: &mut Frame,
    ) -> Io<bool, F> {
        let start = cursor.next;
        while cursor.next < cursor.end {
            let (address, room) = (cursor.next, cursor.end - cursor.next);
            let found = self.read_frame(address, room, frame).await?;
            if found == Found::Blank {
                // The last commit may be weak enough to read blank now, and must not be skipped.
                cursor.next += room.min(MAX_FRAME).min(self.last_commit_at.wrapping_sub(address));
                continue;
            }
            cursor.at = address;
            let (gap, size) = (address - start, self.shape().frame_size(frame));
            // A weak commit can turn into a gap, and its repeat then follows it directly.
            let is_expected = gap == 0 || gap == size && frame.has_role(Role::Repeat);
            if found == Found::Intact || found == Found::Corrected && is_expected {
                if !is_expected {
                    cursor.note_damage(start);
                }
                cursor.corrected += u32::from(found == Found::Corrected);
                cursor.next += size;
                return Ok(true);
            }
            cursor.next += self.shape().word_size;
        }
        if start < cursor.end {
            cursor.note_damage(start);
        }
        Ok(false)
    }

    /// Reads the next frame of the log, and returns whether there was one.
    pub(super) async fn next_frame(
        &mut self,
        cursor: &mut Cursor,
        frame: &mut Frame,
    ) -> Io<bool, F> {
        loop {
            let has_frame = self.next_in_sector(cursor, frame).await?;
            self.fell_back |= cursor.met_damage();
            if has_frame || cursor.depth == 0 {
                return Ok(has_frame);
            }
            cursor.end = self.end_of_sector(cursor.depth - 1).await?;
            cursor.next = self.shape().sector_before(cursor.end) + HEADERS_LEN;
            cursor.depth -= 1;
        }
    }

    /// Reads the frame that carries on the value in the full `frame`, and returns whether it is
    /// there. If not, the rest of that value is lost.
    pub(super) async fn next_continuation(
        &mut self,
        cursor: &mut Cursor,
        frame: &mut Frame,
    ) -> Io<bool, F> {
        cursor.damage = 0;
        let has_frame = self.next_in_sector(cursor, frame).await?;
        let is_there = has_frame && frame.is_continuation() && !cursor.met_damage();
        self.fell_back |= !is_there;
        Ok(is_there)
    }
}
