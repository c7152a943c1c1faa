//! A soak test: write records until the watchdog or a power cut interrupts, and verify at each boot.
//!
//! The test is a sequence of numbered *steps*. A step writes one record to each store.
//! After a reset, the stores must hold exactly what some whole number of steps leaves, apart from the
//! one step that was interrupted. After a reset by the watchdog, a note in RAM also says how
//! many steps had returned `Ok`.

mod failure;
mod note;
mod record;
mod subject;

use embassy_time::{Duration, Timer};

use failure::Failure;
use note::Note;
use record::{Position, Progress};
pub use subject::Subject;

/// How a test ended.
#[must_use]
pub struct Verdict<W> {
    outcome: Result<Progress, Failure>,
    /// Feeds the watchdog, if that is running. Some cannot be stopped.
    feed: Option<W>,
}

/// Verifies `stores`, and writes to them until the next reset. It returns only after a failure, or
/// in the first boot that finds `steps` steps done. That limit keeps the flash from wearing out.
///
/// `start_watchdog` starts the watchdog with a timeout, and gives a function that feeds it.
pub async fn run<W: FnMut()>(
    mut stores: impl Subject,
    steps: u32,
    start_watchdog: impl FnOnce(Duration) -> W,
) -> Verdict<W> {
    let note = Note::load();
    let outcome = stores.verify().await.and_then(|held| check_against(note, held));
    let held = match outcome {
        Ok(held) if held.steps < steps => held,
        _ => return Verdict { outcome, feed: None },
    };
    let cause = if note.is_some() { "a reset" } else { "power-up" };
    defmt::info!(
        "verified {=u32} steps from {=u32} boots, after {=str}",
        held.steps,
        held.boots,
        cause
    );
    // This gives a debug probe the time to fetch that line.
    Timer::after_millis(100).await;

    // The last step may have been interrupted, and can then still vanish. Writing it again settles it.
    let first = held.steps.saturating_sub(1);
    let mut note = note.unwrap_or_default();
    note.resets = note.resets.wrapping_add(1);
    note.acknowledge(first);
    let seed = u64::from(held.steps) << 32 | u64::from(note.resets);
    let timeout = Duration::from_micros(fastrand::Rng::with_seed(seed).u32(5_000..400_000).into());
    let feed = Some(start_watchdog(timeout));

    for step in first..steps {
        if let Err(failure) = stores.write(Position { step, boot: held.boots }).await {
            return Verdict { outcome: Err(failure), feed };
        }
        note.acknowledge(step + 1);
    }
    // The next boot verifies the last steps.
    core::future::pending().await
}

fn check_against(note: Option<Note>, held: Progress) -> Result<Progress, Failure> {
    let Some(Note { acknowledged, .. }) = note else { return Ok(held) };
    if held.steps < acknowledged {
        Err(Failure::new("the stores have lost steps that returned Ok", held.steps))
    } else if held.steps - acknowledged > 1 {
        Err(Failure::new("the stores hold steps that were never begun", held.steps))
    } else {
        Ok(held)
    }
}

impl<W: FnMut()> Verdict<W> {
    /// Logs the verdict.
    pub fn report(&self) {
        match &self.outcome {
            Ok(held) => {
                defmt::info!(
                    "passed: verified {=u32} steps from {=u32} boots",
                    held.steps,
                    held.boots
                );
            }
            Err(failure) => failure.report(),
        }
    }

    /// Logs the verdict every few seconds, for a probe that is attached later. Nothing more is
    /// written, so the flash can be dumped as the test found it.
    pub async fn report_forever(mut self) -> ! {
        loop {
            self.report();
            for _ in 0..5_000 {
                if let Some(feed) = &mut self.feed {
                    feed();
                }
                Timer::after_millis(1).await;
            }
        }
    }
}
