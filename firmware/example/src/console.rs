//! What the machine says, and how a run ends.

use core::fmt::{self, Write};

use crate::Error;

struct Console;

impl Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        board::print(text.as_bytes());
        Ok(())
    }
}

/// Prints one line.
pub fn line(text: fmt::Arguments<'_>) {
    _ = writeln!(Console, "{text}");
}

/// Prints the verdict, and ends the run.
pub fn conclude(outcome: Result<(), Error>) -> ! {
    match outcome {
        Ok(()) => line(format_args!("passed")),
        Err(error) => line(format_args!("failed: {error:?}")),
    }
    board::power_off()
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    line(format_args!("failed: {info}"));
    board::power_off()
}
