//! defmt's global logger. It collects a frame inside a critical section, and pushes it whole.
#![allow(unsafe_code)]

use core::cell::{Cell, RefCell};

use critical_section::{CriticalSection, Mutex, RestoreState};

use crate::line::Line;
use crate::queue::Queue;
use crate::record::{BuildId, DefmtRecord, TOO_LONG};

static LOGGER: Mutex<State> = Mutex::new(State {
    target: Cell::new(None),
    depth: Cell::new(0),
    restore: Cell::new(RestoreState::invalid()),
    record: RefCell::new(Line::new()),
    holds_muted_frame: Cell::new(false),
});

struct State {
    target: Cell<Option<(&'static Queue, BuildId)>>,
    /// How many frames are open. It passes 1 if a `Format` implementation or a fault handler logs
    /// in the middle of a frame. Those inner frames are dropped and counted.
    depth: Cell<u32>,
    /// Ends the critical section of the outermost frame.
    restore: Cell<RestoreState>,
    record: RefCell<Line>,
    /// Whether `record` is whole, and was not pushed because its context was muted.
    holds_muted_frame: Cell<bool>,
}

impl State {
    fn edit(&self, change: impl FnOnce(&mut Line)) {
        if let Ok(mut record) = self.record.try_borrow_mut() {
            change(&mut record);
        }
    }

    fn push(&self, queue: &Queue) {
        self.edit(|record| queue.push_without_waking(record.whole().unwrap_or(TOO_LONG)));
    }
}

impl Queue {
    /// Sends all that defmt logs from now on to this queue. Earlier lines are discarded.
    /// `build` is normally [`BuildId::linked`].
    pub fn capture_defmt(&'static self, build: BuildId) {
        critical_section::with(|section| LOGGER.borrow(section).target.set(Some((self, build))));
    }
}

/// Pushes the last frame after all, if it was muted and the caller still is. `defmt::panic!` logs
/// its message and then panics without one, so a panic in the flash driver would lose it.
pub fn push_muted_frame() {
    critical_section::with(|section| {
        let state = LOGGER.borrow(section);
        if let Some((queue, _)) = state.target.get()
            && state.holds_muted_frame.take()
            && queue.is_muted()
        {
            state.push(queue);
        }
    });
}

#[defmt::global_logger]
struct Logger;

// SAFETY: the critical section, held from `acquire` to `release`, keeps other contexts out.
unsafe impl defmt::Logger for Logger {
    fn acquire() {
        // SAFETY: `release` ends this critical section. An inner frame ends its own at once.
        let (restore, section) = unsafe { (critical_section::acquire(), CriticalSection::new()) };
        let state = LOGGER.borrow(section);
        if state.depth.replace(state.depth.get() + 1) > 0 {
            // SAFETY: this is the critical section that was begun last.
            return unsafe { critical_section::release(restore) };
        }
        state.restore.set(restore);
        state.holds_muted_frame.set(false);
        state.edit(|record| {
            record.clear();
            record.extend(&[DefmtRecord::MARKER]);
            record.extend(&state.target.get().map_or([0; 4], |(_, build)| build.0));
        });
    }

    unsafe fn write(bytes: &[u8]) {
        // SAFETY: defmt calls this between `acquire` and `release`.
        let state = LOGGER.borrow(unsafe { CriticalSection::new() });
        if state.depth.get() == 1 {
            state.edit(|record| record.extend(bytes));
        }
    }

    unsafe fn release() {
        // SAFETY: defmt calls this after `acquire`.
        let state = LOGGER.borrow(unsafe { CriticalSection::new() });
        let target = state.target.get().map(|(queue, _)| queue);
        let queue = target.filter(|queue| !queue.is_muted());
        if state.depth.get() > 1 {
            state.depth.set(state.depth.get() - 1);
            if let Some(queue) = queue {
                queue.note_missed();
            }
            return;
        }
        match queue {
            Some(queue) => state.push(queue),
            None => state.holds_muted_frame.set(target.is_some()),
        }
        state.depth.set(0);
        // SAFETY: `acquire` began this critical section, and `state` is not used after it.
        unsafe { critical_section::release(state.restore.get()) };
        // An executor may log when it wakes a task, so the frame is closed first.
        if let Some(queue) = queue {
            queue.wake();
        }
    }

    unsafe fn flush() {}
}
