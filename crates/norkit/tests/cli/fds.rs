//! `norkit fds`.

use serde_json::json;

use super::Bench;

const DATA: [u32; 2] = [0xDEAD_C0DE, 0xF11E_01FE];
const SWAP: [u32; 2] = [0xDEAD_C0DE, 0xF11E_01FF];
/// File 2, key 1, id 5 and one word of data, without a CRC.
const RECORD: [u32; 4] = [0x0001_0001, 0x0000_0002, 5, 0x6463_6261];

fn page(size: usize, parts: &[&[u32]]) -> Vec<u8> {
    let mut bytes: Vec<u8> = parts.concat().iter().flat_map(|word| word.to_le_bytes()).collect();
    bytes.resize(size, 0xFF);
    bytes
}

/// `pages` between a program and a bootloader.
fn chip(pages: &[Vec<u8>]) -> Vec<u8> {
    let code = |len: usize| (0..len).map(|n| (n * 7 % 251) as u8).collect::<Vec<u8>>();
    [code(0x8000), pages.concat(), code(0x4000)].concat()
}

fn one_record() -> serde_json::Value {
    json!([{"file_id": 2, "key": 1, "record_id": 5, "data": "61626364"}])
}

#[test]
fn records_are_set_listed_removed_and_collected() {
    let bench = Bench::new();
    bench.run("fds format a --pages 3").ok();
    assert_eq!(bench.read("a"), [&DATA, &DATA, &SWAP].map(|tag| page(4096, &[tag])).concat());
    assert_eq!(bench.run("fds ls a --json").json(), json!([]));
    bench.write("v", b"abcde");
    bench.run("fds set a 0x10 7 v").ok();
    bench.run("fds set a 1 1 v").ok();
    bench.feed("fds set a 16 0x7 -", b"wxyz").ok();
    bench.run("fds rm a 1 1").ok();
    bench.run("fds gc a").ok();
    let wanted = json!([{"file_id": 16, "key": 7, "record_id": 3, "data": "7778797a"}]);
    assert_eq!(bench.run("fds ls a --json").json(), wanted);
    assert_eq!(bench.run("fds get a 16 7").ok(), b"wxyz");
    assert!(bench.run("fds ls a").text().contains("CRC on"));
    assert_eq!(bench.run("fds info a --json").json()["bytes_dirty"], 0);
}

#[test]
fn bad_requests_change_nothing() {
    let bench = Bench::new();
    bench.run("fds format a --pages 2").ok();
    bench.write("max", &[1; 4076]);
    bench.write("more", &[1; 4077]);
    bench.run("fds set a 1 1 max").ok();
    let before = bench.read("a");
    bench.run("fds set a 1 2 max").fails(1, "full");
    bench.run("fds set a 1 2 more").fails(1, "at most 4076");
    bench.run("fds set a 1 0 max").fails(1, "key 0");
    bench.run("fds set a 0x10000 1 max").fails(2, "too large");
    bench.run("fds rm a 1 2").fails(1, "no record");
    bench.run("fds format a --pages 3").fails(1, "--force");
    bench.run("fds format b --pages 1").fails(1, "at least 2");
    bench.run("fds gc max").fails(1, "no FDS volume");
    assert_eq!(bench.read("a"), before);
}

#[test]
fn a_smaller_format_leaves_no_old_pages() {
    let bench = Bench::new();
    bench.run("fds format a --pages 5").ok();
    bench.run("fds format a --pages 2 --force").ok();
    assert_eq!(bench.read("a").len(), 8192);
}

#[test]
fn a_stock_volume_is_found_and_edited_inside_a_chip_dump() {
    for size in [1024, 4096, 8192] {
        let bench = Bench::new();
        let dump =
            chip(&[page(size, &[&SWAP]), page(size, &[&DATA, &RECORD]), page(size, &[&DATA])]);
        bench.write("a", &dump);
        assert_eq!(bench.run("fds ls a --json").json(), one_record());
        assert_eq!(bench.read("a"), dump);
        bench.feed("fds set a 2 1 -", b"wxyz").ok();
        bench.run("fds gc a").ok();
        let text = bench.run("fds ls a").text();
        assert!(
            text.contains("at 0x8000: 3 pages") && text.contains("CRC off, 1 record"),
            "{text}"
        );
        let (after, end) = (bench.read("a"), 0x8000 + 3 * size);
        assert!(after[..0x8000] == dump[..0x8000] && after[end..] == dump[end..]);
    }
}

#[test]
fn a_cut_collection_shows_what_recovery_keeps() {
    let (copy, data) = (page(4096, &[&SWAP, &RECORD]), page(4096, &[&DATA]));
    let ruin = page(4096, &[&[0xFFFF_F7FF, 0xFF7F_FFFF, 0x1234_FFFF]]);
    for order in [[&ruin, &data, &copy], [&data, &ruin, &copy], [&copy, &data, &ruin]] {
        let bench = Bench::new();
        let dump = chip(&order.map(Vec::clone));
        bench.write("a", &dump);
        assert_eq!(bench.run("fds ls a --json").json(), one_record());
        assert!(bench.run("fds ls a").text().contains("at 0x8000: 3 pages"));
        assert_eq!(bench.read("a"), dump);
        bench.run("fds gc a").fails(1, "--offset 0x8000 --size 0x3000");
        bench.run("fds gc a --offset 0x8000 --size 0x3000").ok();
        assert_eq!(bench.run("fds ls a --json").json(), one_record());
    }
}

#[test]
fn two_volumes_need_an_offset() {
    let bench = Bench::new();
    let volume = chip(&[page(4096, &[&DATA, &RECORD]), page(4096, &[&SWAP])]);
    bench.write("a", &volume.repeat(2));
    bench.run("fds ls a").fails(1, "0x8000, 0x16000");
    assert_eq!(bench.run("fds ls a --json --offset 0x16000").json(), one_record());
}

#[test]
fn damage_is_reported_and_not_erased() {
    let bench = Bench::new();
    bench.run("fds format a --pages 3").ok();
    bench.feed("fds set a 1 1 -", b"abcd").ok();
    bench.feed("fds set a 1 2 -", b"efgh").ok();
    bench.edit("a", |image| {
        let at = image.windows(4).position(|bytes| bytes == b"abcd").unwrap();
        image[at] ^= 4;
    });
    let before = bench.read("a");
    let listed = String::from_utf8(bench.run("fds ls a").fails(3, "wrong CRC")).unwrap();
    assert!(listed.contains("65666768") && listed.contains("1 record"), "{listed}");
    bench.run("fds gc a").fails(1, "--force");
    bench.feed("fds set a 1 3 - --crc off", b"ijkl").fails(1, "another CRC setting");
    assert_eq!(bench.read("a"), before);
    bench.run("fds gc a --force").ok();
    bench.run("fds ls a").ok();
}

#[test]
fn the_page_size_is_told_from_a_lost_page_and_from_a_second_volume() {
    let bench = Bench::new();
    let pair = |size| [page(size, &[&DATA, &RECORD]), page(size, &[&SWAP])];
    bench.write("a", &chip(&pair(8192)));
    assert!(bench.run("fds ls a").text().contains("2 pages of 8 KiB"));
    let [data, swap] = pair(4096);
    bench.write("a", &chip(&[data.clone(), vec![0x55; 4096], swap.clone()]));
    assert!(bench.run("fds ls a").text().contains("3 pages of 4 KiB"));
    bench.write("a", &chip(&[data.clone(), swap.clone(), vec![0xFF; 4096], data, swap]));
    bench.run("fds gc a").fails(1, "0x8000, 0xb000");
}

#[test]
fn a_dump_that_stops_inside_a_page_is_truncated() {
    for (second, len) in [(DATA, 6144), (SWAP, 6144), (SWAP, 5120), (SWAP, 5000)] {
        let bench = Bench::new();
        bench.write("a", &[page(4096, &[&DATA, &RECORD]), page(len - 4096, &[&second])].concat());
        let listed = bench.run("fds ls a --json").fails(3, "truncated");
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&listed).unwrap(), one_record());
    }
}

#[test]
fn a_dump_that_stops_inside_the_first_page_is_truncated() {
    for len in [0x400, 0x700, 0xA00, 0xD00] {
        let bench = Bench::new();
        bench.write("a", &[vec![0xFF; 0x8000], page(len, &[&DATA, &RECORD])].concat());
        let listed = bench.run("fds ls a --json").fails(3, "truncated");
        assert_eq!(serde_json::from_slice::<serde_json::Value>(&listed).unwrap(), one_record());
    }
}

#[test]
fn bounds_that_leave_out_pages_are_refused() {
    let bench = Bench::new();
    let dump = chip(&[page(4096, &[&DATA]), page(4096, &[&SWAP]), page(4096, &[&DATA, &RECORD])]);
    bench.write("a", &dump);
    for bounds in ["--offset 0x8000 --size 8k", "--offset 0x9000 --size 8k"] {
        let outcome = bench.feed(&format!("fds set a 2 1 {bounds}"), b"wxyz");
        outcome.fails(1, "--offset 0x8000 --size 0x3000");
    }
    assert_eq!(bench.read("a"), dump);
}

#[test]
fn small_pages_are_not_taken_for_larger_ones() {
    for (size, pages) in [(512, 8), (256, 9), (128, 33), (512, 3)] {
        let bench = Bench::new();
        bench.run(&format!("fds format a --page {size} --pages {pages}")).ok();
        bench.edit("a", |image| image.resize(8192, 0xFF));
        bench.feed("fds set a 1 1", b"abcd").ok();
        let info = bench.run("fds info a --json").json();
        assert_eq!((&info["page_size"], &info["pages"]), (&json!(size), &json!(pages)));
    }
}
