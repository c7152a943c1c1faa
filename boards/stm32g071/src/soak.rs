//! The soak test.
#![no_std]
#![no_main]

use embassy_executor::Spawner;
use embassy_stm32::wdg::IndependentWatchdog;

const STEPS: u32 = 50_000;

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let board = stm32g071::start().await;
    let verdict = tasks::soak::run(board.settings, STEPS, |timeout| {
        let mut watchdog = IndependentWatchdog::new(board.watchdog, timeout.as_micros() as u32);
        watchdog.unleash();
        // Until it is first fed, it counts down from its largest value.
        watchdog.pet();
        move || watchdog.pet()
    });
    verdict.await.report_forever().await
}
