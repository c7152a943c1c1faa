//! One task keeps the total running time, and another reports it.
#![no_std]
#![no_main]

use embassy_executor::Spawner;
use static_cell::StaticCell;

type Settings = tasks::settings::Settings<stm32g071::InternalFlash>;

static SETTINGS: StaticCell<Settings> = StaticCell::new();

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    let board = stm32g071::start().await;
    let settings = SETTINGS.init(Settings::new(board.settings));

    tasks::settings::count_boot(settings).await;
    spawner.spawn(count_minutes(settings).unwrap());
    spawner.spawn(report_minutes(settings).unwrap());
}

#[embassy_executor::task]
async fn count_minutes(settings: &'static Settings) -> ! {
    tasks::settings::count_minutes(settings).await
}

#[embassy_executor::task]
async fn report_minutes(settings: &'static Settings) -> ! {
    tasks::settings::report_minutes(settings).await
}
