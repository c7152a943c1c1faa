//! Each logger is global, so each has one test.

use std::cell::Cell;
use std::pin::pin;
use std::task::{Context, Waker};

use nor_sim::block_on;
use ringlog_recorder::{BuildId, DefmtRecord, LogBackend, asynch, blocking};

use super::*;

/// Drains with both APIs, through a driver that logs at each write. `say` logs a number.
/// Gives the numbers that must be in the log.
fn drain_beside_a_noisy_driver(reader: &mut Reader<'_>, chip: &Chip, say: fn(u8)) -> Vec<u8> {
    const DRIVER: u8 = 99;
    let interrupts = Rc::new(Cell::new(true));
    let driver = || {
        let interrupts = interrupts.clone();
        let hook = move || {
            say(DRIVER);
            if interrupts.take() {
                interrupt(|| say(2));
            }
        };
        Hooked(chip.clone(), Rc::new(hook))
    };
    say(1);
    assert_eq!(blocking::drain(reader, &mut mount(driver())), Ok(1));
    say(3);

    let log = ringlog::asynch::RingLog::mount(driver(), .., [0; MEMORY]);
    let mut log = block_on(log).unwrap().unwrap();
    {
        let mut drain = pin!(asynch::drain(reader, &mut log));
        assert!(drain.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_pending());
        // Another task runs in the same context while the drain waits.
        say(4);
        interrupts.set(true);
        assert_eq!(block_on(drain).unwrap(), Ok(2));
    }
    assert_eq!(block_on(asynch::drain(reader, &mut log)).unwrap(), Ok(2));
    assert!(reader.is_empty());
    vec![1, 2, 3, 4, 2]
}

#[test]
fn log_lines_are_recorded_except_for_the_flash_drivers() {
    let ((queue, mut reader), chip) = (started(1024), formatted(CONFIG, 4));
    log::set_logger(Box::leak(Box::new(LogBackend::new(queue).with_clock(|| 12_050)))).unwrap();
    log::set_max_level(log::LevelFilter::Info);
    let say = |number: u8| log::warn!(target: "coin", "jam {number}");
    log::debug!("filtered");
    queue.muted(|| {
        queue.muted(|| say(50));
        say(51);
    });
    block_on(queue.muted_async(async { say(52) })).unwrap();

    let numbers = drain_beside_a_noisy_driver(&mut reader, &chip, say);
    let expected = numbers.iter().map(|number| format!("12.050 WARN coin: jam {number}"));
    assert_eq!(lines(&chip), Vec::from_iter(expected));
}

defmt::timestamp!("{=u8}", 0x77);

#[test]
fn defmt_frames_are_recorded_except_for_the_flash_drivers() {
    struct LogsWhileFormatted;
    impl defmt::Format for LogsWhileFormatted {
        fn format(&self, _: defmt::Formatter<'_>) {
            defmt::println!("inner {=u32}", 0xEEEE_EEEE);
        }
    }

    const BUILD: BuildId = BuildId([1, 2, 3, 4]);
    let ((queue, mut reader), chip) = (started(1024), formatted(CONFIG, 4));
    let say = |number: u8| defmt::println!("jam {=u8}", number);
    say(50);
    queue.capture_defmt(BUILD);
    let numbers = drain_beside_a_noisy_driver(&mut reader, &chip, say);
    // A frame is the number of its format string in two bytes, the timestamp and the arguments.
    let after_string = |record: &Vec<u8>| {
        let record = DefmtRecord::parse(record).unwrap();
        assert_eq!(record.build, BUILD);
        record.frame[2..].to_vec()
    };
    let found: Vec<_> = records(&chip).iter().map(after_string).collect();
    assert_eq!(found, Vec::from_iter(numbers.iter().map(|&number| vec![0x77, number])));

    let chip = formatted(CONFIG, 4);
    defmt::println!("{=[u8; 247]}", [7; 247]);
    defmt::println!("{=[u8; 248]}", [7; 248]);
    defmt::println!("{} {=u8}", LogsWhileFormatted, 9);
    blocking::drain(&mut reader, &mut mount(chip.clone())).unwrap();
    let [inner, longest, too_long, outer] = &records(&chip)[..] else { panic!() };
    assert_eq!(inner, b"[1 record dropped]");
    assert_eq!(after_string(longest)[1..], [7; 247]);
    assert_eq!(too_long, b"[1 record dropped: too long]");
    assert!(matches!(after_string(outer)[..], [0x77, _, _, 0, 0, 9]));
}
