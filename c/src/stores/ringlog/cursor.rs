//! Reads ringlog's records.

use core::ffi::{c_int, c_void};
use core::mem::replace;

use ringlog::{Cursor, Item, Loss, Seq};

use super::{Log, Memory, ringlog_t};
use crate::error::*;
use crate::handle::{self, ChildHandle, child};
use crate::pointer::{array_mut, output, working_memory};

/// A position in a log, from which records are read. Its fields are private.
#[repr(C)]
pub struct ringlog_cursor_t {
    private_alignment: u64,
    private_words: [usize; 142],
}

impl ChildHandle for ringlog_cursor_t {
    type Value = Cursor<Memory>;
    type Parent = ringlog_t;
    const KIND: u32 = 0xF3A6_8E61;
}

/// What a cursor has found.
#[repr(C)]
pub enum ringlog_item_kind {
    /// A record, verified against its checksum.
    RINGLOG_RECORD = 1,
    /// A run of records that the ring has overwritten, or that a clear has dropped.
    RINGLOG_DROPPED = 2,
    /// A run of records that is lost to damage. Some of its numbers may never have been used.
    RINGLOG_DAMAGED = 3,
}

/// A record, or a run of missing ones.
#[repr(C)]
pub struct ringlog_item_t {
    /// A `ringlog_item_kind`.
    pub kind: u32,
    /// The record's size, or 0 for a run.
    pub size: usize,
    /// The record's number, or the first in the run.
    pub seq: u64,
    /// How many numbers this item covers: 1 for a record.
    pub count: u64,
}

/// Opens a cursor at the oldest record. `window` has at least the log's window size, and belongs to
/// the cursor until that is closed. Opening a handle that is open already gives NORKIT_ERR_BUSY.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_cursor_open(
    log: *mut ringlog_t,
    cursor: *mut ringlog_cursor_t,
    window: *mut c_void,
    window_size: usize,
) -> c_int {
    let open = |log: &Log| {
        let needed = log.config().window_size();
        if window_size < needed {
            return Err(NORKIT_ERR_MEMORY_TOO_SMALL.with(needed));
        }
        // SAFETY: the caller lends the window until the cursor is closed.
        Ok(Cursor::oldest(unsafe { working_memory(window.cast(), window_size, 0) }?))
    };
    // SAFETY: the caller keeps the header's rules for pointers, and `open` does not keep the log.
    unsafe { handle::open(log, cursor, open) }
}

/// Moves a cursor to the record `seq`. If that is gone, the next read reports the missing run.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_cursor_seek(cursor: *mut ringlog_cursor_t, seq: u64) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(cursor) }.call(|cursor| {
        let window = replace(cursor, Cursor::oldest(&mut [])).release();
        *cursor = Cursor::at(Seq(seq), window);
        Ok(())
    })
}

/// Returns 1 with the next item, and a record's bytes in `buffer`. It returns 0 at the end of the
/// log, and a later call sees what has been appended since.
///
/// After an error the cursor has not moved. NORKIT_ERR_BUFFER_TOO_SMALL sets `item->size`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_cursor_next(
    cursor: *mut ringlog_cursor_t,
    buffer: *mut c_void,
    capacity: usize,
    item: *mut ringlog_item_t,
) -> c_int {
    use ringlog_item_kind::*;
    // SAFETY: the caller keeps the header's rules for pointers.
    let (cursor, buffer, item) =
        unsafe { (child(cursor), array_mut(buffer.cast(), capacity), output(item)) };
    cursor.call_with_store(|cursor, log| {
        let item = item?.write(ringlog_item_t { kind: 0, size: 0, seq: 0, count: 0 });
        let (kind, size, seq, count) = match log.read(cursor, buffer?) {
            Ok(None) => return Ok(false),
            Ok(Some(Item::Record { seq, data })) => (RINGLOG_RECORD, data.len(), seq, 1),
            Ok(Some(Item::Gap(gap))) => {
                let kind =
                    if gap.loss == Loss::Dropped { RINGLOG_DROPPED } else { RINGLOG_DAMAGED };
                (kind, 0, gap.start, gap.end.since(gap.start))
            }
            Err(error) => {
                if let ringlog::Error::BufferTooSmall { needed } = error {
                    item.size = needed;
                }
                return Err(error.into());
            }
        };
        *item = ringlog_item_t { kind: kind as u32, size, seq: seq.0, count };
        Ok(true)
    })
}

/// Closes a cursor, and gives its window back to you.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ringlog_cursor_close(cursor: *mut ringlog_cursor_t) -> c_int {
    // SAFETY: the caller keeps the header's rules for pointers.
    unsafe { child(cursor) }.close(|_| Ok(()))
}
