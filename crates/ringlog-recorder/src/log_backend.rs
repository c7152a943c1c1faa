//! The back end for the `log` crate.

use crate::Queue;

/// Pushes each line of the `log` crate as text, such as `12.500 WARN app::coin: jammed`.
///
/// Install it with `log::set_logger`, and choose the lines with `log::set_max_level`.
#[derive(Clone, Copy, Debug)]
pub struct LogBackend {
    queue: &'static Queue,
    clock: Option<fn() -> u64>,
}

impl LogBackend {
    /// A back end whose lines have no time.
    pub const fn new(queue: &'static Queue) -> Self {
        Self { queue, clock: None }
    }

    /// Starts each line with the time in seconds. Any context may call `milliseconds`.
    #[must_use]
    pub const fn with_clock(mut self, milliseconds: fn() -> u64) -> Self {
        self.clock = Some(milliseconds);
        self
    }
}

impl log::Log for LogBackend {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        !self.queue.is_muted()
    }

    fn log(&self, record: &log::Record<'_>) {
        if !self.enabled(record.metadata()) {
            return;
        }
        let (level, target, message) = (record.level(), record.target(), record.args());
        let line = format_args!("{level} {target}: {message}");
        match self.clock.map(|clock| clock()) {
            Some(now) => {
                self.queue.push_fmt(format_args!("{}.{:03} {line}", now / 1000, now % 1000))
            }
            None => self.queue.push_fmt(line),
        }
    }

    /// Does nothing, because only the [`Reader`](crate::Reader) can reach the flash.
    fn flush(&self) {}
}
