use std::cell::Cell;
use std::pin::pin;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use nor_sim::{Device, Fault, Injection, Rng, block_on};
use ringlog::{Error, WhenFull};
use ringlog_recorder::blocking::drain;
use ringlog_recorder::{MAX_RECORD, MIN_MEMORY, Queue, StartError, asynch};

use super::*;

fn numbered(range: std::ops::Range<u32>) -> Vec<String> {
    range.map(|number| format!("line {number:05}")).collect()
}

fn push_all(queue: &Queue, lines: &[String]) {
    lines.iter().for_each(|line| queue.push(line.as_bytes()));
}

fn dropped(line: &str) -> Option<u32> {
    line.strip_prefix('[')?.split_once(" record")?.0.parse().ok()
}

/// Checks that each of `total` numbered lines is in its place, or is counted there as dropped.
fn assert_accounted_for(lines: &[String], total: u32) {
    let mut next = 0;
    for line in lines {
        next += dropped(line).unwrap_or_else(|| {
            assert_eq!(*line, format!("line {next:05}"));
            1
        });
    }
    assert_eq!(next, total);
}

#[test]
fn records_arrive_in_order_and_in_fewer_writes_than_one_by_one() {
    let ((queue, mut reader), chip) = (started(4096), formatted(CONFIG, 4));
    push_all(queue, &numbered(0..100));
    let (mut log, before) = (mount(chip.clone()), chip.sim().mutations());
    assert_eq!((reader.pending(), drain(&mut reader, &mut log)), (100, Ok(100)));
    let after = chip.sim().mutations();
    assert!(after - before < 50, "{} writes", after - before);
    assert_eq!(lines(&chip), numbered(0..100));
    assert!(reader.is_empty());
    assert_eq!((drain(&mut reader, &mut log), chip.sim().mutations()), (Ok(0), after));
}

#[test]
fn the_log_without_compression_takes_the_records_too() {
    use ringlog::uncompressed::{asynch::RingLog as AsyncLog, blocking::RingLog};

    let ((queue, mut reader), chip) = (started(1024), Chip::blank(4 * 4096).unwrap());
    let memory = [0; CONFIG.memory_uncompressed()];
    push_all(queue, &numbered(0..20));
    let mut log = RingLog::format(chip.clone(), .., CONFIG, memory).unwrap();
    assert_eq!(drain(&mut reader, &mut log), Ok(20));
    push_all(queue, &numbered(20..30));
    let mut log = block_on(AsyncLog::mount(chip.clone(), .., memory)).unwrap().unwrap();
    assert_eq!(block_on(asynch::drain(&mut reader, &mut log)).unwrap(), Ok(10));
    assert_eq!(lines(&chip), numbered(0..30));
}

#[test]
fn a_full_queue_keeps_the_newest_and_the_log_says_how_many_it_dropped() {
    // Each of these lines takes 15 bytes, so 20 fit.
    let ((queue, mut reader), chip) = (started(64 + 300), formatted(CONFIG, 4));
    push_all(queue, &numbered(0..1040));
    assert_eq!((reader.pending(), reader.dropped()), (20, 1020));
    drain(&mut reader, &mut mount(chip.clone())).unwrap();
    assert_eq!(
        lines(&chip),
        [vec!["[1020 records dropped]".into()], numbered(1020..1040)].concat()
    );
    assert!(reader.is_empty());
}

#[test]
fn a_push_before_the_start_is_counted_and_a_wrong_start_is_refused() {
    let (queue, chip) = (Queue::new(), formatted(CONFIG, 4));
    let start = |len| queue.start(vec![0; len].leak(), thread_number);
    queue.push(b"too early");
    assert_eq!(start(MIN_MEMORY - 1).err(), Some(StartError::MemoryTooSmall));
    let mut reader = start(MIN_MEMORY).unwrap();
    assert_eq!(start(MIN_MEMORY).err(), Some(StartError::AlreadyStarted));
    assert_eq!(drain(&mut reader, &mut mount(chip.clone())), Ok(0));
    assert_eq!(lines(&chip), ["[1 record dropped]"]);
}

#[test]
fn long_text_is_cut_between_characters_and_a_long_record_is_replaced() {
    let ((queue, mut reader), chip) = (started(4096), formatted(CONFIG, 4));
    queue.push(b"");
    queue.push_fmt(format_args!("{}", "x".repeat(MAX_RECORD)));
    queue.push(&[b'x'; MAX_RECORD + 1]);
    queue.push_fmt(format_args!("{}", "x".repeat(MAX_RECORD + 1)));
    queue.push_fmt(format_args!("a{}", "€".repeat(100)));
    drain(&mut reader, &mut mount(chip.clone())).unwrap();
    let expected = [
        String::new(),
        "x".repeat(MAX_RECORD),
        "[1 record dropped: too long]".into(),
        "x".repeat(MAX_RECORD - 3) + "...",
        format!("a{}...", "€".repeat(83)),
    ];
    assert_eq!(lines(&chip), expected);
}

#[test]
fn pages_smaller_than_a_batch_or_a_record_do_not_stop_the_queue() {
    let chip = formatted(CONFIG.with_page_size(256).with_context_capacity(0), 32);
    let (queue, mut reader) = started(4096);
    push_all(queue, &numbered(0..30));
    queue.push(&Rng::new(1).bytes(MAX_RECORD));
    push_all(queue, &numbered(31..40));
    assert_eq!(drain(&mut reader, &mut mount(chip.clone())), Ok(40));
    assert_accounted_for(&lines(&chip), 40);
    assert_eq!(lines(&chip)[30], "[1 record dropped: too long]");
}

#[test]
fn records_wait_in_the_queue_while_the_log_is_full() {
    let chip = formatted(CONFIG.with_when_full(WhenFull::Refuse), 3);
    let ((queue, mut reader), mut log) = (started(1024), mount(chip.clone()));
    let refused = (0..10_000).find(|&number| {
        push_all(queue, &numbered(number..number + 1));
        drain(&mut reader, &mut log) == Err(Error::Full)
    });
    let refused = refused.unwrap();
    log.clear().unwrap();
    assert_eq!(drain(&mut reader, &mut log), Ok(1));
    assert_eq!(lines(&chip), numbered(refused..refused + 1));
}

#[test]
fn a_drain_ends_and_counts_exactly_while_pushes_overtake_it() {
    for burst in [1, 3, 7, 19, 50] {
        let ((queue, mut reader), chip) = (started(MIN_MEMORY), formatted(CONFIG, 16));
        let total = Rc::new(Cell::new(0));
        let push_burst = Rc::new({
            let total = total.clone();
            move || push_all(queue, &numbered(total.replace(total.get() + burst)..total.get()))
        });
        push_burst();
        let mut log = mount(Hooked(chip.clone(), push_burst));
        for _ in 0..20 {
            assert!(drain(&mut reader, &mut log).unwrap() > 0);
        }
        drain(&mut reader, &mut mount(chip.clone())).unwrap();
        assert_accounted_for(&lines(&chip), total.get());
    }
}

#[test]
fn threads_push_while_another_drains() {
    let ((queue, mut reader), chip) = (started(512), formatted(CONFIG, 64));
    let mut log = mount(chip.clone());
    let threads = [0, 1, 2].map(|thread| {
        std::thread::spawn(move || {
            (0..2000).for_each(|number| queue.push_fmt(format_args!("{thread} {number:04}")));
        })
    });
    while !(threads.iter().all(|thread| thread.is_finished()) && reader.is_empty()) {
        drain(&mut reader, &mut log).unwrap();
    }
    let lines = lines(&chip);
    assert_eq!(lines.iter().map(|line| dropped(line).unwrap_or(1)).sum::<u32>(), 6000);
    for thread in ["0 ", "1 ", "2 "] {
        assert!(lines.iter().filter(|line| line.starts_with(thread)).is_sorted_by(|a, b| a < b));
    }
}

#[test]
fn an_interrupted_drain_loses_nothing_and_a_sole_writer_repeats_nothing() {
    let all = numbered(0..40);
    let faults = [Fault::TornProgram, Fault::BusError, Fault::Cancellation];
    let mut repeats = [0, 0];
    for (fault, is_sole_writer) in faults.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let struck = (0..).take_while(|&skip| {
            let ((queue, mut reader), chip) = (started(1024), formatted(CONFIG, 4));
            let mount = || ringlog::asynch::RingLog::mount(chip.clone(), .., [0; MEMORY]);
            let mut log = block_on(mount()).unwrap().unwrap();
            if is_sole_writer {
                reader.assume_sole_writer();
            }
            push_all(queue, &all);
            chip.sim().arm(Injection { fault, skip, seed: skip.into() });
            _ = block_on(asynch::drain(&mut reader, &mut log));
            let struck = chip.sim().disarm();
            assert!(!queue.is_muted());
            if fault == Fault::TornProgram {
                chip.sim().power_cycle(1);
                log = block_on(mount()).unwrap().unwrap();
            }
            let resumed_at = all.len() - reader.pending() as usize;
            block_on(asynch::drain(&mut reader, &mut log)).unwrap().unwrap();
            let up_to = |end: usize| [&all[..end.min(all.len())], &all[resumed_at..]].concat();
            assert!([up_to(resumed_at), up_to(resumed_at + 16)].contains(&lines(&chip)));
            repeats[usize::from(is_sole_writer)] += u32::from(lines(&chip) != all);
            struck
        });
        assert!(struck.count() >= 3, "{fault:?}");
    }
    assert!(repeats[0] > 0 && repeats[1] == 0, "{repeats:?}");
}

#[test]
fn a_direct_append_is_not_taken_for_a_batch_that_failed() {
    let ((queue, mut reader), chip) = (started(1024), formatted(CONFIG, 4));
    queue.push(b"queued");
    let mut log = mount(chip.clone());
    chip.sim().arm(Injection { fault: Fault::TornProgram, skip: 0, seed: 1 });
    assert!(drain(&mut reader, &mut log).is_err());
    chip.sim().power_cycle(1);
    let mut log = mount(chip.clone());
    assert_eq!(log.append(b"direct"), Ok(ringlog::Seq(0)));
    drain(&mut reader, &mut log).unwrap();
    assert_eq!(lines(&chip), ["direct", "queued"]);
}

#[test]
fn a_push_wakes_the_waiting_task() {
    struct Flag(AtomicBool);
    impl Wake for Flag {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Ordering::Relaxed);
        }
    }

    let ((queue, mut reader), flag) = (started(512), Arc::new(Flag(AtomicBool::new(false))));
    let waker = Waker::from(flag.clone());
    let (mut wait, mut task) = (pin!(reader.wait()), Context::from_waker(&waker));
    assert!(wait.as_mut().poll(&mut task).is_pending() && !flag.0.load(Ordering::Relaxed));
    interrupt(|| queue.push(b"ready"));
    assert!(flag.0.load(Ordering::Relaxed) && wait.poll(&mut task).is_ready());
}
