//! RAM that the start-up code leaves alone, and the identity of the running context.
#![allow(unsafe_code)]

use core::cell::Cell;
use core::mem::MaybeUninit;

use critical_section::Mutex;

/// Declares `size` bytes of RAM that keep their contents through a reset, for
/// [`Queue::start`](crate::Queue::start).
///
/// It gives `Some(&'static mut [u8])` the first time that it runs after a reset, and then `None`.
/// The bytes are in the linker section `.uninit.ringlog-recorder`, which `cortex-m-rt` neither
/// loads nor clears. For another runtime, name such a section as the second argument.
/// On a target with an operating system they are ordinary memory.
///
/// ```
/// let take = || ringlog_recorder::retained_memory!(1024, ".noinit");
/// assert_eq!(take().map(|memory| memory.len()), Some(1024));
/// assert!(take().is_none());
/// ```
#[macro_export]
macro_rules! retained_memory {
    ($size:expr $(,)?) => {
        $crate::retained_memory!($size, ".uninit.ringlog-recorder")
    };
    ($size:expr, $section:literal $(,)?) => {{
        // A host has no such section, and starts each run with new memory anyway.
        #[cfg_attr(target_os = "none", unsafe(link_section = $section))]
        static mut RETAINED_BYTES: [::core::mem::MaybeUninit<u8>; $size] =
            [::core::mem::MaybeUninit::uninit(); $size];
        static RETAINED_OWNER: $crate::Retained = $crate::Retained::new();
        // SAFETY: nothing else can name the two statics.
        unsafe { RETAINED_OWNER.take(&raw mut RETAINED_BYTES) }
    }};
}

/// Remembers whether the bytes of one [`retained_memory!`] have been handed out.
pub struct Retained(Mutex<Cell<bool>>);

impl Retained {
    /// The bytes have not been handed out.
    #[allow(clippy::new_without_default, reason = "only the macro uses it")]
    pub const fn new() -> Self {
        Self(Mutex::new(Cell::new(false)))
    }

    /// # Safety
    /// `memory` must live for ever, and be reached only through this call on this value.
    pub unsafe fn take(&self, memory: *mut [MaybeUninit<u8>]) -> Option<&'static mut [u8]> {
        if critical_section::with(|section| self.0.borrow(section).replace(true)) {
            return None;
        }
        let memory = memory as *mut [u8];
        for index in 0..memory.len() {
            // SAFETY: the byte is in bounds and ours alone. RAM always holds some value, but the
            // compiler believes that this RAM has none. It can assume nothing about a volatile
            // read, and after the write the byte is initialized in its eyes too.
            unsafe {
                let byte = memory.cast::<u8>().add(index);
                byte.write_volatile(byte.read_volatile());
            }
        }
        // SAFETY: every byte is initialized, and the flag lets only one caller get here.
        Some(unsafe { &mut *memory })
    }
}

/// The bytes that a ring lives in. The tests put a reset between any two of its writes.
pub trait Ram {
    fn bytes(&self) -> &[u8];

    /// Writes as much of `bytes` as fits at `offset`, in order, and after all earlier writes.
    fn write(&mut self, offset: usize, bytes: &[u8]);
}

impl Ram for &mut [u8] {
    fn bytes(&self) -> &[u8] {
        self
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        for (target, &byte) in self.get_mut(offset..).unwrap_or_default().iter_mut().zip(bytes) {
            // SAFETY: the pointer comes from a reference. The write is volatile because the
            // compiler does not know that the next boot reads it, and might move or omit it.
            unsafe { core::ptr::write_volatile(target, byte) };
        }
    }
}

/// The `context` for [`Queue::start`](crate::Queue::start) on a Cortex-M with one core and no
/// preemptive threads: the number of the running exception, or 0 outside any.
#[cfg(any(doc, all(target_arch = "arm", target_os = "none")))]
#[inline]
pub fn cortex_m_context() -> usize {
    let exception;
    // SAFETY: reading this register has no effect, and is allowed in every mode.
    unsafe {
        core::arch::asm!("mrs {}, IPSR", out(reg) exception, options(nomem, nostack, preserves_flags));
    }
    exception
}
