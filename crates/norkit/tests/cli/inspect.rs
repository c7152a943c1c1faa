//! `norkit inspect`.

use nor_sim::{FlashConfig, SimFlash};
use serde_json::{Value, json};
use shadow::blocking::Shadow;

use super::Bench;

/// `chip.img`, with a program and all five stores.
pub fn chip() -> Bench {
    let bench = Bench::new();
    bench.write("chip.img", &[vec![0x5A; 0x4000], vec![0xFF; 0x3C000]].concat());
    for (line, input) in [
        ("log format chip.img --offset 64k --size 64k", &b""[..]),
        ("log append chip.img --offset 64k", b"one\ntwo\n"),
        ("fs format chip.img --offset 128k --size 64k", b""),
        ("fs put chip.img <b>\x1b[2J\u{9b}&.txt --offset 128k", &[b'f'; 3000]),
        ("shadow format chip.img --offset 192k --size 8k", b""),
        ("shadow write chip.img --offset 192k", b"settings"),
        ("eeprom format chip.img --offset 208k --size 4k --page 32", b""),
        ("eeprom write chip.img 0 --offset 208k", b"counter"),
        ("fds format chip.img --offset 224k --pages 3", b""),
        ("fds set chip.img 1 2", b"bond"),
    ] {
        bench.feed(line, input).ok();
    }
    bench
}

/// One field of each store.
pub fn column(report: &Value, field: &str) -> Value {
    report["stores"].as_array().unwrap().iter().map(|store| store[field].clone()).collect()
}

fn flip(bench: &Bench, needle: &[u8]) -> u64 {
    let image = bench.read("chip.img");
    let at = image.windows(needle.len()).position(|bytes| bytes == needle).unwrap();
    bench.edit("chip.img", |image| image[at] ^= 4);
    at as u64
}

#[test]
fn every_store_is_found_and_mapped_without_flags() {
    let bench = chip();
    let before = bench.read("chip.img");
    let report = bench.run("inspect chip.img --json").json();
    assert_eq!(
        column(&report, "kind"),
        json!(["ringlog", "norfat", "shadow", "txeeprom", "norfds"])
    );
    assert_eq!(column(&report, "offset"), json!([0x10000, 0x20000, 0x30000, 0x34000, 0x38000]));
    assert_eq!(column(&report, "size"), json!([0x10000, 0x10000, 0x2000, 0x1000, 0x3000]));
    assert_eq!(column(&report, "version"), json!([1, 1, 1, 1, null]));
    assert_eq!(column(&report, "health"), json!(vec!["healthy"; 5]));
    assert_eq!(report["stores"][4]["fill"], 16.0 / 8176.0);
    let part = bench.run("inspect chip.img --json --offset 128k --size 72k").json();
    assert_eq!(column(&part, "kind"), json!(["norfat", "shadow"]));
    let outcome = bench.run("inspect chip.img --offset 0 --size 128k");
    assert_eq!(outcome.stderr, "", "progress is for terminals");
    assert!(outcome.text().contains("0x00000000  ####............LllLLlllllllllll\n"));
    assert!(bench.read("chip.img") == before);
}

#[test]
fn info_and_check_work_alike_on_every_store() {
    let bench = chip();
    for group in ["log", "fs", "shadow", "eeprom", "fds"] {
        assert!(bench.run(&format!("{group} check chip.img")).text().starts_with("healthy: "));
        let info = bench.run(&format!("{group} info chip.img --json")).json();
        let (offset, size) = (&info["offset"], &info["size"]);
        bench.run(&format!("{group} info chip.img --offset {offset} --size {size}")).ok();
        let hint = format!("one starts at {:#x}", offset.as_u64().unwrap());
        bench.run(&format!("{group} check chip.img --offset 4k")).fails(1, &hint);
    }
}

#[test]
fn damage_is_located_and_stored_names_stay_inert() {
    let bench = chip();
    let flips = [&b"ffffffff"[..], b"settings", b"counter", b"bond"].map(|it| flip(&bench, it));
    let json = bench.run("inspect chip.img --json").fails(3, "is damaged at");
    let report: Value = serde_json::from_slice(&json).unwrap();
    for (store, at) in report["stores"].as_array().unwrap()[1..].iter().zip(flips) {
        let address = store["damage"][0]["address"].as_u64().unwrap();
        assert!(store["health"] == "damaged" && at.abs_diff(address) < 64, "{at}: {store}");
    }
    let outcome = bench.run("inspect chip.img --svg map.svg");
    let (messages, svg) = (outcome.stderr.clone().into_bytes(), bench.read("map.svg"));
    let names = bench.run("fs ls chip.img --json").ok();
    for shown in [outcome.fails(3, "damaged"), messages, json, names, svg.clone()] {
        let shown = String::from_utf8(shown).unwrap();
        assert!(shown.contains(".txt") && !shown.contains(['\x1b', '\u{9b}']), "{shown}");
    }
    assert!(String::from_utf8(svg).unwrap().contains("&#60;b&#62;\\u{1b}[2J\\u{9b}&#38;.txt"));
    bench.run("inspect chip.img --svg chip.img --force").fails(1, "the image itself");
}

#[test]
fn a_truncated_dump_says_so_and_gives_the_rest() {
    let bench = chip();
    bench.edit("chip.img", |image| image.truncate(0x28000));
    let json = bench.run("inspect chip.img --json").fails(3, "truncated");
    let report = serde_json::from_slice(&json).unwrap();
    assert_eq!(column(&report, "health"), json!(["healthy", "truncated"]));
    bench.edit("chip.img", |image| image.truncate(0x20010));
    bench.run("inspect chip.img").fails(3, "inside a sector");
}

#[test]
fn blank_and_oversized_inputs_are_named() {
    let bench = Bench::new();
    for bytes in [&[][..], &[0xFF; 8192], &[0; 100]] {
        bench.write("a", bytes);
        bench.run("inspect a").fails(1, "blank, damaged");
    }
    std::fs::File::create(bench.0.path().join("a")).unwrap().set_len(513 << 20).unwrap();
    bench.run("inspect a").fails(1, "limit of 512 MiB");
}

#[test]
fn a_store_in_the_gap_of_a_shadow_store_is_found() {
    let flash = SimFlash::new(FlashConfig::new(0x4000)).unwrap();
    let config = shadow::Config::new().with_block_size(4096);
    Shadow::format(flash.clone(), .., config).unwrap().store(b"outer").unwrap();
    Shadow::format(flash.clone(), 0x1000..0x3000, config).unwrap().store(b"inner").unwrap();
    let bench = Bench::new();
    bench.write("a", &flash.image());
    let report = bench.run("inspect a --json").json();
    assert_eq!(column(&report, "offset"), json!([0, 0x1000]));
    assert_eq!(column(&report, "notes"), json!([[], []]));
    bench.run("shadow read a").fails(1, "0x0, 0x1000");
    assert_eq!(bench.run("shadow read a --offset 0").ok(), b"outer");
    assert_eq!(bench.run("shadow read a --offset 4k").ok(), b"inner");
}

#[test]
fn every_printing_command_ends_quietly_on_a_closed_pipe() {
    let bench = chip();
    assert!(bench.run("completions bash").text().contains("--skip-erased"));
    for line in ["inspect chip.img", "export chip.img -", "fds ls chip.img", "completions zsh"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = bench.command(line).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{line}");
    }
}

#[test]
fn an_image_that_is_stored_as_a_file_is_not_damage() {
    let bench = Bench::new();
    bench.run("log format log.img --size 128k").ok();
    bench.run("fs format a --size 1M").ok();
    bench.run("fs put a copy log.img").ok();
    assert_eq!(column(&bench.run("inspect a --json").json(), "kind"), json!(["norfat"]));
}

#[test]
fn a_format_keeps_to_sectors_and_out_of_other_stores() {
    let bench = Bench::new();
    bench.run("log format a --size 1M").ok();
    let before = bench.read("a");
    bench.run("shadow format a --offset 512k --size 8k").fails(1, "inside the ring log at 0x0");
    bench.run("fs format a --offset 1025k --size 64k").fails(1, "multiple of 4 KiB");
    assert!(bench.read("a") == before);
    bench.run("shadow format a --offset 1M --size 8k").ok();
}

#[test]
fn force_spares_the_source_and_an_image_in_use() {
    let bench = Bench::new();
    bench.run("fs format a.img --size 64k").ok();
    bench.feed("fs put a.img a.img", b"inner").ok();
    bench.feed("fs put a.img b.img", b"inner").ok();
    let (before, folder) = (bench.read("a.img"), bench.0.path());
    std::fs::hard_link(folder.join("a.img"), folder.join("a.hex")).unwrap();
    bench.write("b.img", b"in use");
    let writer = std::fs::File::open(folder.join("b.img")).unwrap();
    writer.lock().unwrap();
    bench.run("export a.img a.hex --force").fails(1, "the image itself");
    bench.run("export a.img b.img --force").fails(1, "locked");
    bench.run("fs unpack a.img . --force").fails(1, "2 of 2 files");
    assert!(bench.read("a.img") == before && bench.read("b.img") == b"in use");
}
