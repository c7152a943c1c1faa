//! One task records readings in a file, and another uploads them.
#![no_std]
#![no_main]

use embassy_executor::Spawner;
use rp2040::BootFlash;
use static_cell::StaticCell;

type Settings = tasks::settings::Settings<BootFlash>;
type Files = tasks::files::Files<BootFlash>;

static SETTINGS: StaticCell<Settings> = StaticCell::new();
static FILES: StaticCell<Files> = StaticCell::new();

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    let board = rp2040::start().await;
    let settings = SETTINGS.init(Settings::new(board.settings));
    let files = FILES.init(board.files);

    let boot = tasks::settings::count_boot(settings).await;
    spawner.spawn(record(files, settings, boot).unwrap());
    spawner.spawn(upload(files).unwrap());
}

#[embassy_executor::task]
async fn record(files: &'static Files, settings: &'static Settings, boot: u32) -> ! {
    tasks::files::record(files, settings, boot).await
}

#[embassy_executor::task]
async fn upload(files: &'static Files) -> ! {
    tasks::files::upload(files).await
}
