//! Finds a key's newest entry, and reads its value.

use nor_hal::for_stores::bytes;

use super::hal::{Flash, flavor};
use super::handle::{Io, Kv};
use crate::error::corrupt;
use crate::key::KeyRef;
use crate::layout::Frame;
use crate::log::Cursor;
use crate::{Error, IndexEntry, RawKey};

/// Where the bytes of a value go, and what came of them.
pub(super) struct Sink<'a> {
    /// Takes as much of the value as fits.
    buffer: &'a mut [u8],
    /// Is compared with the value.
    expected: &'a [u8],
    pub len: usize,
    differs: bool,
}

impl<'a> Sink<'a> {
    pub fn filling(buffer: &'a mut [u8]) -> Self {
        Self { buffer, expected: &[], len: 0, differs: false }
    }

    pub fn expecting(expected: &'a [u8]) -> Self {
        Self { expected, ..Self::filling(&mut []) }
    }

    fn push(&mut self, piece: &[u8]) {
        bytes::copy(bytes::after_mut(self.buffer, self.len), piece);
        self.differs |= !bytes::after(self.expected, self.len).starts_with(piece);
        self.len += piece.len();
    }

    pub fn is_as_expected(&self) -> bool {
        !self.differs && self.len == self.expected.len()
    }

    pub fn into_value<E>(self) -> Result<&'a [u8], Error<E>> {
        self.buffer.get(..self.len).ok_or(Error::BufferTooSmall { needed: self.len })
    }
}

#[flavor]
impl<F: Flash, I: AsMut<[IndexEntry]>> Kv<F, I> {
    /// Reads the value of `key` into `buffer`, and returns that part of it. `None` if the key has
    /// no value.
    ///
    /// # Errors
    /// [`Error::BufferTooSmall`], [`Error::InvalidKey`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn get<'k, 'b>(
        &mut self,
        key: impl Into<RawKey<'k>>,
        buffer: &'b mut [u8],
    ) -> Result<Option<&'b [u8]>, Error<F::Error>> {
        let mut sink = Sink::filling(buffer);
        let is_there = self.look_up(KeyRef::new(key), &mut sink).await?;
        is_there.then(|| sink.into_value()).transpose()
    }

    /// The length of the value of `key`, or `None` if it has none.
    ///
    /// # Errors
    /// [`Error::InvalidKey`], [`Error::Corrupt`] or [`Error::Device`].
    pub async fn value_len<'k>(
        &mut self,
        key: impl Into<RawKey<'k>>,
    ) -> Result<Option<usize>, Error<F::Error>> {
        let mut sink = Sink::filling(&mut []);
        Ok(self.look_up(KeyRef::new(key), &mut sink).await?.then_some(sink.len))
    }

    /// Whether `key` has a value.
    ///
    /// # Errors
    /// As [`value_len`](Self::value_len).
    pub async fn contains<'k>(
        &mut self,
        key: impl Into<RawKey<'k>>,
    ) -> Result<bool, Error<F::Error>> {
        Ok(self.value_len(key).await?.is_some())
    }

    /// Reads the value of `key` into `sink`, and returns whether there is one.
    pub(super) async fn look_up(
        &mut self,
        key: KeyRef<'_>,
        sink: &mut Sink<'_>,
    ) -> Result<bool, Error<F::Error>> {
        if !key.is_valid() {
            return Err(Error::InvalidKey);
        }
        self.refresh().await?;
        let mut frame = Frame::blank();
        let Some(address) = self.find(&key, &mut frame).await? else { return Ok(false) };
        Ok(self.read_value(address, &mut frame, sink).await?)
    }

    /// Reads the first frame of the newest entry of `key`, and returns its address.
    async fn find(&mut self, key: &KeyRef<'_>, frame: &mut Frame) -> Io<Option<u32>, F> {
        let mut candidate = self.index.find(key.tag());
        if candidate.is_none() && self.index.is_complete {
            return Ok(None);
        }
        // If the index has no answer, the sectors are searched from the newest to the oldest.
        let mut depth = 0;
        loop {
            if let Some(address) = candidate.take()
                && self.read_entry_of(key, address, frame).await?
            {
                return Ok(Some(address));
            }
            if depth == self.log.sectors {
                return Ok(None);
            }
            let mut cursor = Cursor::newest(depth + 1);
            while self.next_frame(&mut cursor, frame).await? && cursor.depth == depth {
                if frame.has_key(key) {
                    candidate = Some(cursor.at);
                }
            }
            depth += 1;
        }
    }

    /// Reads the frame at `address`, and returns whether it starts an entry of `key`.
    pub(super) async fn read_entry_of(
        &mut self,
        key: &KeyRef<'_>,
        address: u32,
        frame: &mut Frame,
    ) -> Io<bool, F> {
        let is_frame =
            self.read_frame(address, self.shape().room_after(address), frame).await?.is_frame();
        Ok(is_frame && frame.has_key(key))
    }

    /// Passes the value of the entry that starts with `frame`, at `address`, to `sink`. Returns
    /// `false` if the entry is a removal.
    pub(super) async fn read_value(
        &mut self,
        address: u32,
        frame: &mut Frame,
        sink: &mut Sink<'_>,
    ) -> Io<bool, F> {
        let shape = self.shape();
        let mut cursor =
            Cursor::over(address + shape.frame_size(frame)..address + shape.room_after(address));
        let Some(piece) = frame.entry().and_then(|entry| entry.value) else { return Ok(false) };
        sink.push(piece);
        while frame.is_full() {
            if !self.next_continuation(&mut cursor, frame).await? {
                return Err(corrupt());
            }
            sink.push(frame.body());
        }
        Ok(true)
    }

    /// Whether the entry of `key` that `cursor` has just read is that key's newest.
    pub(super) async fn is_newest(&mut self, key: &KeyRef<'_>, cursor: &Cursor) -> Io<bool, F> {
        let (tag, mut frame) = (key.tag(), Frame::blank());
        if let Some(address) = self.index.find(tag)
            && (tag.is_unique() || self.read_entry_of(key, address, &mut frame).await?)
        {
            return Ok(address == cursor.at);
        }
        let mut later = *cursor;
        while self.next_frame(&mut later, &mut frame).await? {
            if frame.has_key(key) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}
