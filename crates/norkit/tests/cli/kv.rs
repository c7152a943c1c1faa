//! `norkit kv`.

use nor_hal::blocking::Flash;
use nor_sim::{Device, FlashConfig, SimFlash};
use norkv::blocking::Kv;
use serde_json::json;

use super::Bench;
use super::inspect::{chip, column};

const SETTINGS: &str = r#"{
  "ssid": "Café 🥐",
  "0x10": {"hex": "00:ff 0x2A00"},
  "7": "",
  "serial": {"text": "0x12"},
  "word": "cafe"
}
"#;

/// `a.img`, packed from [`SETTINGS`].
fn packed() -> Bench {
    let bench = Bench::new();
    bench.write("settings.json", SETTINGS.as_bytes());
    bench.run("kv pack settings.json a.img --size 4k --erase-size 2k --word-size 8").ok();
    bench
}

#[test]
fn values_come_back_byte_for_byte_on_every_geometry() {
    for options in ["8k", "1k --erase-size 512 --word-size 32", "512k --erase-size 128k"] {
        let bench = Bench::new();
        bench.run(&format!("kv format a.img --size {options}")).ok();
        assert_eq!(bench.run("kv ls a.img --json").json(), json!([]));
        for len in [100, 0, 1, 70] {
            let bytes: Vec<u8> = (0..len).map(|n| 255 - n).collect();
            bench.write("in.bin", &bytes);
            bench.run("kv set a.img net/ssid in.bin").ok();
            assert_eq!(bench.run("kv get a.img net/ssid").ok(), bytes);
        }
        bench.feed("kv set a.img 1", b"other").ok();
        bench.run("kv rm a.img net/ssid").ok();
        bench.run("kv get a.img net/ssid").fails(1, "has no key \"net/ssid\"");
        assert_eq!(bench.run("kv info a.img --json").json()["keys"], 1);
        assert_eq!(bench.run("kv check a.img").text(), "healthy: 1 key verified\n");
    }
}

#[test]
fn a_key_that_reads_as_a_number_is_one() {
    let bench = Bench::new();
    bench.run("kv format a.img --size 8k").ok();
    for key in ["16", "0x10", "016", "4294967295", "16a", "0x", "1_6"] {
        bench.feed(&format!("kv set a.img {key}"), key.as_bytes()).ok();
    }
    assert_eq!(bench.run("kv get a.img 0X10").ok(), b"016");
    let list = bench.run("kv ls a.img --json").json();
    let keys: Vec<_> = list.as_array().unwrap().iter().map(|it| it["key"].clone()).collect();
    assert_eq!(json!(keys), json!([16, u32::MAX, "0x", "16a", "1_6"]));
    bench.run("kv get a.img 4294967296").fails(2, "at most 4294967295");
    bench.run(&format!("kv get a.img {}", "n".repeat(33))).fails(2, "1 to 32 bytes");
}

#[test]
fn pack_stores_text_and_hex() {
    let bench = packed();
    assert_eq!(
        bench.run("kv ls a.img --json").json(),
        json!([
            {"key": 7, "size": 0, "data": ""},
            {"key": 16, "size": 4, "data": "00ff2a00"},
            {"key": "serial", "size": 4, "data": "30783132"},
            {"key": "ssid", "size": 10, "data": "436166c3a920f09fa590"},
            {"key": "word", "size": 4, "data": "63616665"},
        ])
    );
    let listing = bench.run("kv ls a.img").text();
    assert!(listing.contains("  00ff2a00\n") && listing.contains("  \"Café 🥐\"\n"), "{listing}");
}

#[test]
fn pack_gives_one_image_however_the_file_was_saved() {
    let bench = packed();
    let windows = SETTINGS.replace('\n', "\r\n");
    for text in [format!("\u{FEFF}{windows}"), windows] {
        let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let line = "kv pack - b.img --size 4k --erase-size 2k --word-size 8 --force";
            bench.feed(line, &bytes).ok();
            assert!(bench.read("b.img") == bench.read("a.img"));
        }
    }
}

#[test]
fn pack_names_what_is_wrong_with_a_file_and_writes_nothing() {
    let bench = Bench::new();
    let long = format!(r#"{{"logo": "{}"}}"#, "x".repeat(5000));
    let many: Vec<String> = (0..900).map(|key| format!(r#""{key}": "value""#)).collect();
    let many = format!("{{{}}}", many.join(","));
    for (file, cause) in [
        (&b"{\"a\": \"1\",\n\"b\": \"2\",\n\"a\": \"1\"}"[..], "\"a\" is repeated at line 3"),
        (br#"{"16": "", "0x10": ""}"#, "\"0x10\", which is 16, is repeated"),
        (br#"{"volume": 7}"#, "for the key \"volume\""),
        (br#"{"mac": "0x0102"}"#, r#"write {"hex": "0102"} or {"text": "0x0102"}"#),
        (br#"{"mac": {"hex": "1:02"}}"#, "\"mac\": \"1\" is not pairs of hex digits"),
        (br#"{"mac": {"hex": "01", "hex": "02"}}"#, "one field"),
        (br#"{"net": {"ssid": "x"}}"#, "\"net\": an object must have one field"),
        (br#"{"": "x"}"#, "1 to 32 bytes"),
        (br#"{"a": 1.5}"#, "expected text in quotes"),
        (br#"{"a": ""} {"b": ""}"#, "trailing characters"),
        (b"[]", "an object of keys and values"),
        (b"", "EOF"),
        (b"{\n\"a\": \"Caf\xE9\"}", "line 2 is neither UTF-8 nor UTF-16"),
        (b"\xFF\xFE{\0}", "line 1 is neither"),
        (long.as_bytes(), "the value of \"logo\""),
        (many.as_bytes(), "do not fit in 8 KiB"),
    ] {
        bench.feed("kv pack - a.img --size 8k", file).fails(1, cause);
        assert!(!bench.0.path().join("a.img").exists());
    }
    bench.write("a.json", b"{}");
    bench.run("kv pack a.json a.json --size 8k --force").fails(1, "the image itself");
}

#[test]
fn bad_input_changes_nothing() {
    let bench = packed();
    bench.feed("kv set a.img filler", &[1; 1000]).ok();
    let before = bench.read("a.img");
    bench.feed("kv set a.img 1", &[0; 2048]).fails(1, "at most");
    bench.feed("kv set a.img 1", &[0; 1000]).fails(1, "the store is full");
    bench.run("kv set a.img 1 missing").fails(1, "cannot open missing");
    bench.run("kv rm a.img sid").fails(1, "has no key \"sid\"");
    bench.run("kv format a.img --erase-size 2k").fails(1, "already holds data");
    bench.run("kv pack settings.json a.img --erase-size 2k").fails(1, "--force");
    assert!(bench.read("a.img") == before);
    bench.run("kv format b.img --size 4k").fails(1, "sectors");
    bench.run("kv format b.img --size 4k --erase-size 256").fails(1, "512");
    bench.run("kv ls settings.json").fails(1, "no norkv store");
}

#[test]
fn inspect_finds_it_beside_the_other_stores_and_no_format_overwrites_it() {
    let bench = chip();
    bench.run("kv format chip.img --offset 240k --size 16k").ok();
    let before = bench.read("chip.img");
    bench.feed("kv set chip.img \x1b[2J --offset 240k", b"\xC2\x9B").ok();
    assert!(bench.read("chip.img")[..240 << 10] == before[..240 << 10]);
    let report = bench.run("inspect chip.img --json").json();
    let store = &report["stores"][5];
    assert_eq!(column(&report, "health"), json!(vec!["healthy"; 6]));
    assert_eq!(
        json!([store["kind"], store["offset"], store["size"], store["version"]]),
        json!(["norkv", 240 << 10, 16 << 10, 1])
    );
    for line in ["kv ls chip.img", "kv ls chip.img --json"] {
        assert!(!bench.run(line).text().contains(['\x1b', '\u{9b}']));
    }
    bench.run("shadow format chip.img --offset 248k --size 8k").fails(1, "--force");
}

#[test]
fn one_flipped_bit_is_corrected_and_worse_damage_gives_exit_code_3() {
    let flash = SimFlash::new(FlashConfig::new(8192)).unwrap();
    let mut store = Kv::format(flash.clone(), .., []).unwrap();
    for (key, value) in [(1, "older"), (1, "newer"), (2, "later"), (3, "last")] {
        store.set(key, value.as_bytes()).unwrap();
    }
    let bench = Bench::new();
    bench.write("a.img", &flash.image());
    let at = flash.image().windows(5).position(|bytes| bytes == b"newer").unwrap();
    bench.edit("a.img", |image| image[at] ^= 1);
    assert_eq!(bench.run("kv get a.img 1").ok(), b"newer");
    assert!(bench.run("kv check a.img").text().contains("1 flipped bit corrected"));
    bench.edit("a.img", |image| image[at + 1] ^= 0x3C);
    assert_eq!(bench.run("kv get a.img 1").fails(3, "older value"), b"older");
    bench.run("kv check a.img").fails(3, "is damaged at");
    bench.run("inspect a.img").fails(3, "is damaged at");
    bench.write("a.img", &flash.image()[..8000]);
    bench.run("kv ls a.img").fails(3, "truncated");
    bench.run("kv rm a.img 1").fails(1, "nothing was written");
}

#[test]
fn a_store_that_has_grown_is_found_at_its_new_size() {
    for old in [0..1024, 1024..2048, 512..2048] {
        let flash = SimFlash::new(FlashConfig::new(2560).with_erase_size(512)).unwrap();
        Kv::format(flash.clone(), old.clone(), []).unwrap().set(1, b"kept").unwrap();
        let mut store = Kv::mount_or_grow(flash.clone(), .., old, []).unwrap();
        let bench = Bench::new();
        for round in 0..8 {
            store.set(2, &[round; 150]).unwrap();
            bench.write("a.img", &flash.image());
            assert_eq!(column(&bench.run("inspect a.img --json").json(), "size"), json!([2560]));
            assert_eq!(bench.run("kv get a.img 1").ok(), b"kept");
        }
    }
}

#[test]
fn an_image_survives_a_programmer_that_writes_blank_words_too() {
    let bench = packed();
    for change in ["kv set a.img 1", "kv rm a.img 1", "kv set a.img 2"] {
        let chip = FlashConfig::new(4096).with_erase_size(2048).with_word_size(8);
        let mut flash = SimFlash::new(chip).unwrap();
        flash.program(0, &bench.read("a.img")).unwrap();
        for n in 0..40 {
            let mut store = Kv::mount(flash.clone(), .., []).unwrap();
            assert_eq!(store.get(16, &mut [0; 4]).unwrap(), Some(&[0, 0xFF, 0x2A, 0][..]));
            store.set(9, &[n; 100]).unwrap();
        }
        assert_eq!(flash.violation(), None);
        bench.feed(change, b"factory").ok();
    }
}
