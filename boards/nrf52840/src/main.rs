//! One task records readings in a journal, and another uploads them.
#![no_std]
#![no_main]

use embassy_executor::Spawner;
use nrf52840::{ExternalFlash, InternalFlash};
use static_cell::StaticCell;

type Settings = tasks::settings::Settings<InternalFlash>;
type Journal = tasks::journal::Journal<ExternalFlash>;

static SETTINGS: StaticCell<Settings> = StaticCell::new();
static JOURNAL: StaticCell<Journal> = StaticCell::new();

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    let board = nrf52840::start().await;
    let settings = SETTINGS.init(Settings::new(board.settings));
    let journal = JOURNAL.init(Journal::new(board.journal));

    let boot = tasks::settings::count_boot(settings).await;
    spawner.spawn(record(journal, settings, boot).unwrap());
    spawner.spawn(upload(journal).unwrap());
}

#[embassy_executor::task]
async fn record(journal: &'static Journal, settings: &'static Settings, boot: u32) -> ! {
    tasks::journal::record(journal, settings, boot).await
}

#[embassy_executor::task]
async fn upload(journal: &'static Journal) -> ! {
    tasks::journal::upload(journal).await
}
