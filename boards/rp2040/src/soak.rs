//! The soak test.
#![no_std]
#![no_main]

use embassy_executor::Spawner;
use embassy_rp::watchdog::Watchdog;

const STEPS: u32 = 20_000;

#[embassy_executor::main]
async fn main(_spawner: Spawner) {
    let board = rp2040::start().await;
    let verdict = tasks::soak::run((board.settings, board.files), STEPS, |timeout| {
        let mut watchdog = Watchdog::new(board.watchdog);
        watchdog.start(timeout);
        move || watchdog.feed(timeout)
    });
    verdict.await.report_forever().await
}
