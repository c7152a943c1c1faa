//! The soak test.
#![no_std]
#![no_main]

use embassy_executor::Spawner;
use embassy_nrf::wdt::{Config, Watchdog};

const STEPS: u32 = 50_000;

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let board = nrf52840::start().await;
    let verdict = tasks::soak::run((board.settings, board.journal), STEPS, |timeout| {
        let mut config = Config::default();
        config.timeout_ticks = (timeout.as_micros() * 32_768 / 1_000_000) as u32;
        // This fails if the watchdog has run on through a probe's reset. It then resets soon anyway.
        let mut started = Watchdog::try_new::<_, 1>(board.watchdog, config);
        move || {
            if let Ok((_, [handle])) = &mut started {
                handle.pet();
            }
        }
    });
    verdict.await.report_forever().await
}
