//! Stack painting, and the drivers' own stack.

use core::arch::naked_asm;

use crate::{Data, Phase, fail};

const PAINT: u32 = 0xC5A3_9E17;

/// A stack that nothing else uses.
#[repr(align(8))]
struct Stack<const WORDS: usize>([u32; WORDS]);

const MEASURED_WORDS: usize = 32 * 1024;
static mut MEASURED: Stack<MEASURED_WORDS> = Stack([0; _]);
static mut DRIVERS: Stack<1024> = Stack([0; _]);

type Job<'a> = &'a mut dyn FnMut();

/// Calls `call(first, second)` with the stack pointer at `top`. It takes 8 bytes of the old stack.
#[unsafe(naked)]
unsafe extern "C" fn switch(first: *mut (), second: *mut (), call: *const (), top: *mut ()) {
    naked_asm!(
        "push {{r4, lr}}",
        "mov r4, sp",
        "mov sp, r3",
        "blx r2",
        "mov sp, r4",
        "pop {{r4, pc}}"
    )
}

/// # Safety
/// `top` is the end of a stack that is not in use.
#[inline(always)]
unsafe fn run_on(top: *mut (), mut job: Job<'_>) {
    extern "C" fn enter(job: &mut Job<'_>) {
        job();
    }
    // SAFETY: `enter` gets the argument that it expects, and the caller vouches for the stack.
    unsafe { switch((&raw mut job).cast(), core::ptr::null_mut(), enter as *const (), top) }
}

/// Runs `job` where it is not measured. Jobs do not nest.
#[inline(always)]
pub(crate) fn aside(job: Job<'_>) {
    // SAFETY: only this function uses that stack, and there are no interrupts.
    unsafe { run_on((&raw mut DRIVERS).add(1).cast(), job) }
}

/// What `phase` returns, and the most stack that it used.
pub(crate) fn measure(phase: Phase, data: &mut Data) -> (usize, usize) {
    let stack = &raw mut MEASURED;
    let mut state = 0;
    // SAFETY: only this function uses that stack, and it is not borrowed while the phase runs.
    let untouched = unsafe {
        (*stack).0.fill(PAINT);
        run_on(stack.add(1).cast(), &mut || state = phase(data));
        (*stack).0.iter().take_while(|&&word| word == PAINT).count()
    };
    // Large buffers leave holes, so a stack that is half used may have overflowed.
    if untouched < MEASURED_WORDS / 2 {
        fail()
    }
    (state, 4 * (MEASURED_WORDS - untouched))
}
