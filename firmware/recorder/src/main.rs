//! A vending machine with a flight recorder. It crashes in its first boot, and the second boot
//! brings its last lines to flash.
//!
//! This file is what any firmware needs. `machine` is the application, and `rig` is for the test.
#![no_std]
#![no_main]

mod machine;
mod rig;

use board::{Board, Delay};
use cortex_m::peripheral::SCB;
use embassy_executor::Spawner;
use nor_hal::asynch::SpiNor;
use ringlog::{Config, asynch::RingLog};
use ringlog_recorder::asynch::drain;
use ringlog_recorder::{BuildId, LogBackend, Queue, cortex_m_context, retained_memory};

const LOG_SIZE: u32 = 16 * 1024;
const CONFIG: Config = Config::new().with_page_size(4096);

static QUEUE: Queue = Queue::new();
static LOG_BACKEND: LogBackend = LogBackend::new(&QUEUE);

#[embassy_executor::main]
async fn main(spawner: Spawner) {
    let memory = retained_memory!(1024).expect("this runs once");
    let mut reader = QUEUE.start(memory, cortex_m_context).expect("the memory is large enough");
    reader.assume_sole_writer();
    QUEUE.capture_defmt(BuildId::linked());
    log::set_logger(&LOG_BACKEND).expect("there is no other logger");
    log::set_max_level(log::LevelFilter::Info);

    let board = Board::take().expect("nothing else takes the board");
    let mount = async {
        let config = nor_hal::spi_nor::Config::new().with_failure_flags(false);
        let flash = SpiNor::new(rig::NoisySpi(board.spi), Delay, config).await.ok()?;
        RingLog::mount_or_format(flash, ..LOG_SIZE, CONFIG, [0; CONFIG.memory()]).await.ok()
    };
    let mut log = QUEUE.muted_async(mount).await.unwrap_or_else(|| rig::exit("cannot mount"));

    // A real machine would start in any case. This one stops, so that its crash ends the log.
    let has_crashed = reader.recovered() > 0;
    if !has_crashed {
        spawner.spawn(machine::sell().expect("the task runs once"));
    }
    loop {
        reader.wait().await;
        drain(&mut reader, &mut log).await.unwrap_or_else(|_| rig::exit("cannot drain"));
        if has_crashed {
            rig::finish(log.release().0, LOG_SIZE).await;
        }
    }
}

#[panic_handler]
fn panic(info: &core::panic::PanicInfo<'_>) -> ! {
    cortex_m::interrupt::disable();
    QUEUE.push_panic(info);
    SCB::sys_reset()
}

#[cortex_m_rt::exception]
unsafe fn HardFault(frame: &cortex_m_rt::ExceptionFrame) -> ! {
    QUEUE.push_fmt(format_args!("hard fault at {:#x}", frame.pc()));
    SCB::sys_reset()
}
