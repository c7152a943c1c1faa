//! What the user sees: messages, progress, and the exit code.

use std::fmt::Display;
use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// The image is damaged, and the command printed what it could read.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Damaged(pub String);

/// Prints a command's error, and chooses the exit code.
pub fn exit_code(result: anyhow::Result<()>) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    if error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
    {
        return ExitCode::SUCCESS;
    }
    note(format_args!("{error:#}"));
    ExitCode::from(if error.is::<Damaged>() { 3 } else { 1 })
}

/// Prints a line on standard error. A failure is ignored, since there is nowhere to report it.
pub fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "norkit: {message}");
}

/// Runs `body` with buffered standard output, and flushes that even if it fails.
pub fn print<T>(
    body: impl FnOnce(&mut BufWriter<StdoutLock<'static>>) -> anyhow::Result<T>,
) -> anyhow::Result<T> {
    let mut out = BufWriter::new(io::stdout().lock());
    let result = body(&mut out);
    out.flush()?;
    result
}

/// A progress bar, drawn only if standard error is a terminal.
pub fn progress(total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3}% {eta}");
    ProgressBar::new(total)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}

/// Stored bytes as text that is safe on a terminal: controls and invalid UTF-8 are escaped.
pub fn printable(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            if matches!(c, '"' | '\'') { text.push(c) } else { text.extend(c.escape_debug()) }
        }
        text.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    text
}

/// JSON text that is safe on a terminal. JSON itself escapes only the controls below a space.
pub fn json(text: impl Display) -> String {
    let mut safe = String::new();
    for c in text.to_string().chars() {
        if c < '\x7F' || c.escape_debug().len() == 1 {
            safe.push(c);
        } else {
            safe.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    safe
}

/// `number` of something, such as "1 file" or "2 files".
pub fn count(number: impl Into<u64>, noun: &str) -> String {
    let number = number.into();
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
