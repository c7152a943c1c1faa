//! Semihosting: the command line, defmt's output, and the end of a run.

use cortex_m_semihosting::{debug, syscall1};

pub fn command_line(buffer: &mut [u8]) -> &str {
    let mut block = [buffer.as_mut_ptr() as usize, buffer.len()];
    // SAFETY: the call writes at most that many bytes to the buffer, and their number to the block.
    let status = unsafe { syscall1!(GET_CMDLINE, block.as_mut_ptr()) };
    assert_eq!(status, 0, "the command line is too long");
    str::from_utf8(&buffer[..block[1]]).expect("the command line is text")
}

/// Ends QEMU, even where a reset would start the firmware again.
pub fn exit() -> ! {
    loop {
        debug::exit(debug::EXIT_SUCCESS);
    }
}

/// Prints each defmt frame as a line of hexadecimal digits. No interrupt handler logs.
#[defmt::global_logger]
struct Logger;

// SAFETY: the logger has no state.
unsafe impl defmt::Logger for Logger {
    fn acquire() {}

    unsafe fn write(bytes: &[u8]) {
        for byte in bytes {
            board::print(
                &[byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]),
            );
        }
    }

    unsafe fn release() {
        board::print(b"\n");
    }

    unsafe fn flush() {}
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    defmt::error!("{}", defmt::Display2Format(info));
    exit()
}

#[cortex_m_rt::exception]
unsafe fn HardFault(frame: &cortex_m_rt::ExceptionFrame) -> ! {
    panic!("a hard fault at {:#x}", frame.pc())
}
