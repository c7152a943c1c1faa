//! `norkit log grow`.

use super::*;

fn lines(numbers: std::ops::Range<u32>) -> Vec<u8> {
    numbers.flat_map(|n| format!("{n} {:x}\n", n.wrapping_mul(0x9E37_79B9)).into_bytes()).collect()
}

/// A log of four pages that has wrapped, with a context and an upload mark.
fn wrapped(options: &str) -> Bench {
    let bench = Bench::new();
    bench.run(&format!("log format a.img --size 16KiB --page 4KiB {options}")).ok();
    bench.feed("log append a.img", &lines(0..1500)).ok();
    bench.run("log context a.img device vm-0042").ok();
    bench.run("log mark a.img 1400").ok();
    bench
}

#[test]
fn grow_keeps_the_records_the_context_the_mark_and_the_kind_of_log() {
    for options in ["--window 4KiB", "--uncompressed", "--word-size 8"] {
        let bench = wrapped(options);
        let (records, before) =
            (bench.run("log cat a.img").ok(), bench.run("log info a.img --json").json());
        assert_ne!(before["first_seq"], 0);
        bench.run("log grow a.img --size 64KiB").ok();
        let after = bench.run("log info a.img --json").json();
        for field in ["first_seq", "next_seq", "next_upload", "context", "sealed", "compressed"] {
            assert_eq!(after[field], before[field], "{field} with {options}");
        }
        assert_eq!((&after["pages"], bench.read("a.img").len()), (&16.into(), 64 * 1024));
        bench.feed("log append a.img", &lines(1500..2500)).ok();
        assert!(bench.run("log cat a.img").ok() == [records, lines(1500..2500)].concat());
    }
}

#[test]
fn a_size_that_grow_refuses_leaves_the_image_as_it_was() {
    let bench = wrapped("--window 4KiB");
    let before = bench.read("a.img");
    bench.run("log grow a.img").fails(1, "--size");
    bench.run("log grow a.img --size 12KiB").fails(1, "cannot shrink");
    bench.run("log grow a.img --size 20KiB").fails(1, "at least 24 KiB");
    bench.run("log grow a.img --size 16KiB").ok();
    assert!(bench.read("a.img") == before);
}

#[test]
fn grow_finishes_a_move_that_a_power_cut_stopped() {
    use nor_sim::{Device, Fault, FlashConfig, Injection, SimFlash};
    let bench = wrapped("--window 4KiB");
    let (records, image) = (bench.run("log cat a.img").ok(), bench.read("a.img"));
    for skip in (0..140).step_by(13) {
        let flash = SimFlash::new(FlashConfig::new(28 * 1024)).unwrap();
        flash.load(0, &image);
        flash.arm(Injection { fault: Fault::TornProgram, skip, seed: 1 });
        let config = ringlog::Config::new();
        let memory = vec![0; config.memory()];
        let _ =
            ringlog::blocking::RingLog::mount_or_grow(flash.clone(), .., ..16384, config, memory);
        bench.write("a.img", &flash.image());
        bench.run("log grow a.img --size 28KiB --force").ok();
        assert!(bench.run("log cat a.img").ok() == records, "cut {skip}");
    }
}
