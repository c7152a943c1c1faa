//! Runs one board's tasks, or its soak test, on QEMU's `ast1030-evb`. See `cargo xtask qemu`.
//!
//! The semihosting command line names the board and the program, as in `rp2040 soak`.
#![no_std]
#![no_main]

mod clock;
mod flash;
mod host;
mod watchdog;

use embassy_executor::Spawner;
use embassy_time::Timer;
use nor_hal::asynch::{Flash, SharedFlash, SpiNor};
use static_cell::{ConstStaticCell, StaticCell};
use tasks::{files, journal, settings, soak};

use flash::{BoardFlash, Chip, Shape};

type Settings = settings::Settings<BoardFlash>;
type Journal = journal::Journal<BoardFlash>;
type Files = files::Files<BoardFlash>;

/// How long the tasks run before the power is cut.
const RUNNING_SECONDS: u64 = 25 * 60;

/// Where the stores start on the chip. `cargo xtask qemu` expects the same.
const FIRST_STORE: u32 = 0;
const SECOND_STORE: u32 = 64 * 1024;

static CHIP: StaticCell<SharedFlash<Chip>> = StaticCell::new();
static SETTINGS: StaticCell<Settings> = StaticCell::new();
static JOURNAL: StaticCell<Journal> = StaticCell::new();
static FILES: StaticCell<Files> = StaticCell::new();
static INDEX: ConstStaticCell<settings::Index> = ConstStaticCell::new(settings::EMPTY_INDEX);
static JOURNAL_MEMORY: ConstStaticCell<[u8; journal::MEMORY]> = ConstStaticCell::new([0; _]);
static FILES_MEMORY: ConstStaticCell<[u8; files::MEMORY]> = ConstStaticCell::new([0; _]);

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    let mut buffer = [0; 64];
    let (board, program) = host::command_line(&mut buffer).split_once(' ').expect("two arguments");
    let spi = board::Board::take().expect("nothing else takes the board").spi;
    let chip = SpiNor::new(spi, board::Delay, Default::default()).await.expect("the flash chip");
    let chip = &*CHIP.init(SharedFlash::new(chip));

    // The words and sectors are the board's. The second store is smaller, so that it wraps soon.
    let mut first = BoardFlash::new(
        chip,
        FIRST_STORE,
        match board {
            "nrf52840" => Shape { word_size: 4, sector_size: 4096, sectors: 4 },
            "stm32g071" => Shape { word_size: 8, sector_size: 2048, sectors: 2 },
            "rp2040" => Shape { word_size: 1, sector_size: 4096, sectors: 4 },
            _ => panic!("no such board"),
        },
    );
    let mut second =
        BoardFlash::new(chip, SECOND_STORE, Shape { word_size: 1, sector_size: 4096, sectors: 16 });
    if program == "forgetful-soak" {
        // The soak test must notice a flash that loses everything at each reset.
        for flash in [&mut first, &mut second] {
            flash.erase_sectors(0, flash.geometry().capacity).await.expect("an erase");
        }
    }

    let settings = settings::mount(first, .., INDEX.take()).await.expect("norkv");
    let is_soak = program.ends_with("soak");
    match board {
        "nrf52840" => {
            let journal = journal::mount(second, .., JOURNAL_MEMORY.take()).await.expect("ringlog");
            if is_soak {
                return run_soak((settings, journal), 1_100).await;
            }
            let journal = JOURNAL.init(Journal::new(journal));
            let (settings, boot) = share(settings).await;
            spawner.spawn(record_in_journal(journal, settings, boot).unwrap());
            spawner.spawn(upload_journal(journal).unwrap());
        }
        "rp2040" => {
            let files = files::mount(second, .., FILES_MEMORY.take()).await.expect("norfat");
            if is_soak {
                return run_soak((settings, files), 600).await;
            }
            let files = FILES.init(files);
            let (settings, boot) = share(settings).await;
            spawner.spawn(record_in_files(files, settings, boot).unwrap());
            spawner.spawn(upload_files(files).unwrap());
        }
        _ => {
            if is_soak {
                return run_soak(settings, 4_500).await;
            }
            let (settings, _) = share(settings).await;
            spawner.spawn(count_minutes(settings).unwrap());
            spawner.spawn(report_minutes(settings).unwrap());
        }
    }
    clock::start();
    Timer::after_secs(RUNNING_SECONDS).await;
    board::power_off()
}

/// Makes the settings ready for tasks, and gives the number of this boot.
async fn share(store: settings::Store<BoardFlash>) -> (&'static Settings, u32) {
    let settings = &*SETTINGS.init(Settings::new(store));
    (settings, settings::count_boot(settings).await)
}

/// `steps` is enough for each store to go round its range.
async fn run_soak(stores: impl soak::Subject, steps: u32) {
    clock::start();
    soak::run(stores, steps, watchdog::start).await.report();
    host::exit()
}

#[embassy_executor::task]
async fn record_in_journal(journal: &'static Journal, settings: &'static Settings, boot: u32) -> ! {
    journal::record(journal, settings, boot).await
}

#[embassy_executor::task]
async fn upload_journal(journal: &'static Journal) -> ! {
    journal::upload(journal).await
}

#[embassy_executor::task]
async fn record_in_files(files: &'static Files, settings: &'static Settings, boot: u32) -> ! {
    files::record(files, settings, boot).await
}

#[embassy_executor::task]
async fn upload_files(files: &'static Files) -> ! {
    files::upload(files).await
}

#[embassy_executor::task]
async fn count_minutes(settings: &'static Settings) -> ! {
    settings::count_minutes(settings).await
}

#[embassy_executor::task]
async fn report_minutes(settings: &'static Settings) -> ! {
    settings::report_minutes(settings).await
}
