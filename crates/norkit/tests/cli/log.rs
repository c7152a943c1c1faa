use std::io::Write;
use std::time::Duration;

use super::Bench;

pub fn lines(range: std::ops::Range<usize>) -> Vec<u8> {
    range
        .flat_map(|n| format!("event {n} reading={}\n", n * n * 7919 % 100_003).into_bytes())
        .collect()
}

fn formatted() -> Bench {
    let bench = Bench::new();
    bench.run("log format a.img --size 512KiB").ok();
    bench
}

#[test]
fn records_are_the_bytes_between_line_feeds() {
    let bench = formatted();
    let input = b"\xEF\xBB\xBFfirst\r\n\n\n\xFF\xFE\0binary\nlast";
    bench.feed("log append a.img", input).ok();
    assert_eq!(bench.run("log cat a.img").ok(), [&input[..], b"\n"].concat());
    assert_eq!(bench.run("log cat a.img --from 4").text(), "last\n");
    assert_eq!(bench.run("log cat a.img --from 0xFFFFFFFFFFFFFFFF").text(), "");
    assert_eq!(
        bench.run("log cat a.img --from 3 --json").text(),
        "{\"seq\":3,\"hex\":\"fffe0062696e617279\"}\n{\"seq\":4,\"text\":\"last\"}\n"
    );
    bench.feed("log append a.img --hex", b"0a000A\r\nzz\n").fails(1, "line 2");
    assert_eq!(bench.run("log cat a.img --from 5 --hex").text(), "0a000a\n");
}

#[test]
fn context_mark_and_clear_show_in_info() {
    let bench = formatted();
    bench.write("in.log", &lines(0..10));
    bench.run("log append a.img in.log").ok();
    bench.run("log context a.img id vm\x1b[2J").ok();
    bench.run("log context a.img trim -3").ok();
    assert_eq!(bench.run("log context a.img trim").text(), "-3\n");
    bench.run("log context a.img trim --remove").ok();
    assert_eq!(bench.run("log context a.img").text(), "id=vm\\u{1b}[2J\n");
    bench.run("log mark a.img 10").fails(1, "not been appended");
    bench.run("log mark a.img 6").ok();
    assert_eq!(bench.run("log cat a.img --pending").ok(), lines(7..10));
    bench.run("log clear a.img").ok();
    let info = bench.run("log info a.img --json").json();
    assert_eq!([&info["records"], &info["next_seq"], &info["next_upload"]], [0, 10, 7]);
}

#[test]
fn format_replaces_data_only_with_force_and_makes_no_file_when_it_fails() {
    let bench = formatted();
    bench.feed("log append a.img", b"keep\n").ok();
    bench.run("log format a.img --size 512KiB").fails(1, "--force");
    bench.run("log format a.img --size 100 --force").fails(1, "erase size");
    assert_eq!(bench.run("log cat a.img").text(), "keep\n");
    bench.run("log format a.img --size 64KiB --force").ok();
    assert_eq!((bench.read("a.img").len(), bench.run("log cat a.img").ok()), (65_536, vec![]));
    bench.run("log format b.img --size 64KiB --page 32KiB").fails(1, "at least 3");
    assert!(!bench.0.path().join("b.img").exists());
}

#[test]
fn a_partition_is_found_and_nothing_outside_it_changes() {
    let bench = Bench::new();
    bench.write("a.img", &vec![0x5A; 0x40000]);
    bench.run("log format a.img --offset 0x1000 --size 128k --word-size 8 --force").ok();
    bench.feed("log append a.img", b"no\n").fails(1, "--offset 0x1000");
    bench.feed("log append a.img --offset 0x1000 --size 132k", b"no\n").fails(1, "wrong size");
    bench.feed("log append a.img --offset 0x1000", b"yes\n").ok();
    assert_eq!(bench.run("log cat a.img").text(), "yes\n");
    let image = bench.read("a.img");
    assert!(
        image.len() == 0x40000
            && image[..0x1000].iter().chain(&image[0x21000..]).all(|&byte| byte == 0x5A)
    );
}

#[test]
fn an_over_long_line_stops_the_append_and_loses_nothing() {
    let bench = formatted();
    bench
        .feed("log append a.img", &[b"good\n", &[b'x'; 40_000][..], b"\nnever\n"].concat())
        .fails(1, "too long");
    assert_eq!(bench.run("log cat a.img").text(), "good\n");
}

#[test]
fn endless_input_without_a_line_feed_is_refused() {
    let bench = formatted();
    let mut child = bench.command("log append a.img").spawn().unwrap();
    let mut input = child.stdin.take().unwrap();
    let accepted = (0..10_000).take_while(|_| input.write_all(&[0; 4096]).is_ok()).count();
    assert!(accepted < 1000);
    assert_eq!(child.wait().unwrap().code(), Some(1));
}

#[test]
fn damage_and_truncation_are_named_and_the_rest_is_printed() {
    let bench = formatted();
    let all = lines(0..9000);
    bench.feed("log append a.img", &all).ok();
    let intact = bench.read("a.img");
    bench.edit("a.img", |image| image[0xC000] ^= 4);
    let damaged = bench.read("a.img");
    let rest = bench.run("log cat a.img").fails(3, "damaged page at 0x");
    assert!(rest.starts_with(&lines(0..500)) && rest.ends_with(&lines(5000..9000)));
    bench.run("log check a.img").fails(3, "damaged");
    bench.run("log info a.img").fails(3, "damaged");
    assert!(bench.read("a.img") == damaged, "reading changed the image");

    bench.write("a.img", &intact[..70_000]);
    let start = bench.run("log cat a.img").fails(3, "truncated");
    assert!(start.len() > 50_000 && all.starts_with(&start));
    bench.feed("log append a.img", b"x\n").fails(1, "truncated");
    for foreign in [vec![], vec![0; 4096], all] {
        bench.write("a.img", &foreign);
        bench.feed("log append a.img", b"x\n").fails(1, "no ring log");
        assert!(bench.read("a.img") == foreign);
    }
}

#[test]
fn a_line_is_stored_as_it_arrives_and_a_second_writer_is_locked_out() {
    let bench = formatted();
    let mut child = bench.command("log append a.img").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(b"first\npartial").unwrap();
    assert!((0..2000).any(|_| {
        std::thread::sleep(Duration::from_millis(5));
        bench.run("log cat a.img").stdout == b"first\n"
    }));
    bench.feed("log append a.img", b"second\n").fails(1, "locked");
    bench.run("log format a.img --force").fails(1, "locked");
    child.kill().unwrap();
    child.wait().unwrap();
    assert_eq!(bench.run("log cat a.img").text(), "first\n");
}

#[test]
fn a_kill_at_any_moment_leaves_a_clean_prefix() {
    let bench = Bench::new();
    bench.run("log format a.img --size 2MiB --page 4KiB").ok();
    let mut stored = 0;
    for round in 0..25 {
        bench.write("in.log", &lines(stored..stored + 3000));
        let mut child = bench.command("log append a.img in.log").spawn().unwrap();
        std::thread::sleep(Duration::from_micros(1700 * round));
        child.kill().unwrap();
        child.wait().unwrap();
        let found = bench.run("log cat a.img").ok();
        let count = found.iter().filter(|&&byte| byte == b'\n').count();
        assert!(count >= stored && found == lines(0..count));
        bench.feed("log append a.img", &lines(count..count + 1)).ok();
        stored = count + 1;
    }
}

#[test]
fn a_closed_pipe_ends_quietly() {
    let bench = formatted();
    bench.feed("log append a.img", &lines(0..9000)).ok();
    let mut child = bench.command("log cat a.img").spawn().unwrap();
    drop(child.stdout.take());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn info_gives_the_context_unescaped_and_the_memory_that_firmware_needs() {
    let bench = Bench::new();
    bench.run("log format a.img --size 128k --window 4k").ok();
    bench.run("log context a.img path a\\b\x1b").ok();
    let info = bench.run("log info a.img --json").json();
    assert_eq!(info["context"]["path"], "a\\b\x1b");
    assert_eq!(info["memory"], ringlog::Config::new().memory());
    assert!(!bench.run("log info a.img").text().contains('\x1b'));
}

#[test]
fn an_image_takes_writes_after_a_programmer_has_written_its_blank_words() {
    use nor_hal::blocking::Flash;
    use nor_sim::{Device, FlashConfig, SimFlash};
    use ringlog::blocking::RingLog;

    let bench = Bench::new();
    bench.run("log format a.img --size 128k --word-size 8").ok();
    for n in 0..6 {
        bench.feed("log append a.img", &lines(n..n + 1)).ok();
    }
    bench.run("log context a.img id 7").ok();
    let info = bench.run("log info a.img --json").json();
    assert!(info["sealed"] == true && info["pages_used"] == 1);

    let mut flash = SimFlash::new(FlashConfig::new(128 * 1024).with_word_size(8)).unwrap();
    flash.program(0, &bench.read("a.img")).unwrap();
    for n in 6..9 {
        let mut log = RingLog::mount(flash.clone(), .., vec![0; 256 * 1024]).unwrap();
        log.append(lines(n..n + 1).trim_ascii_end()).unwrap();
    }
    assert_eq!(flash.violation(), None);
    bench.write("b.img", &flash.image());
    assert_eq!(bench.run("log cat b.img").ok(), lines(0..9));
    assert_eq!(bench.run("log context b.img id").text(), "7\n");
}

#[test]
fn a_log_without_compression_stays_one_when_the_tool_changes_it() {
    let bench = Bench::new();
    let outcome =
        bench.run("log format a.img --size 16k --word-size 8 --context 32 --uncompressed");
    assert!(outcome.stderr.is_empty() && outcome.ok().is_empty());
    bench.feed("log append a.img", &lines(0..200)).ok();
    for change in ["context a.img id 7", "mark a.img 3", "clear a.img"] {
        bench.run(&format!("log {change}")).ok();
    }
    bench.feed("log append a.img", &lines(0..50)).ok();
    assert_eq!(bench.run("log cat a.img").ok(), lines(0..50));

    let info = bench.run("log info a.img --json").json();
    let memory = vec![0; info["memory"].as_u64().unwrap() as usize];
    assert!(info["compressed"] == false && memory.len() < 256);
    let flash = nor_sim::TypedFlash::<1, 8, 4096>::blank(16 * 1024).unwrap();
    flash.sim().load(0, &bench.read("a.img"));
    let mut log = ringlog::uncompressed::blocking::RingLog::mount(flash, .., memory).unwrap();
    assert_eq!(log.append(b"from the device"), Ok(ringlog::Seq(250)));
    assert_eq!(formatted().run("log info a.img --json").json()["compressed"], true);
}
