//! Intel HEX, in and out.

use serde_json::json;

use super::Bench;
use super::inspect::{chip, column};

const END: &str = ":00000001FF\n";
/// Four bytes at 0x10001000.
const UICR: &str = ":020000041000EA\n:0410000001020304E2\n";

fn exported(options: &str) -> (Bench, String) {
    let bench = chip();
    let text = bench.run(&format!("export chip.img - {options}")).text();
    (bench, text)
}

#[test]
fn export_writes_standard_records_at_the_base() {
    let bench = Bench::new();
    bench.write("a", b"..abcd..");
    assert_eq!(
        bench.run("export a - --offset 2 --size 4 --base 0x0800FFFE").text(),
        [":020000040800F2\n:02FFFE0061623E\n:020000040801F1\n:02000000636437\n", END].concat()
    );
    bench.run("export a - --base 0xFFFFFFFC").fails(1, "4 GiB");
    bench.run("export a - --size 9").fails(3, "truncated");
    bench.run("export a b.hex").ok();
    bench.run("export a b.hex").fails(1, "--force");
    bench.run("export a a --force").fails(1, "the image itself");
}

#[test]
fn every_store_reads_at_any_base_with_or_without_gaps() {
    for (base, gaps) in [(0x0800_0000u64, ""), (0x9000_0000, " --skip-erased"), (0xFFFC_0000, "")] {
        let (bench, text) = exported(&format!("--base {base}{gaps}"));
        bench.write("a.hex", text.as_bytes());
        let offsets = [0x10000, 0x20000, 0x30000, 0x34000, 0x38000].map(|at| base + at);
        assert_eq!(column(&bench.run("inspect a.hex --json").json(), "offset"), json!(offsets));
        for line in
            ["log cat IMG", "fs ls IMG", "shadow read IMG", "eeprom read IMG 0", "fds get IMG 1 2"]
        {
            let from = |image| bench.run(&line.replace("IMG", image)).ok();
            assert_eq!(from("a.hex"), from("chip.img"), "{line}");
        }
        assert_eq!(
            bench.run(&format!("log cat a.hex --offset {}", offsets[0])).text(),
            "one\ntwo\n"
        );
        bench.run("export a.hex back.bin --size 256k").ok();
        assert!(bench.read("back.bin") == bench.read("chip.img"));
    }
}

#[test]
fn a_file_reads_however_a_tool_saved_it() {
    let (bench, text) = exported("--skip-erased");
    let utf16 = format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms = [
        text.to_lowercase(),
        format!("\u{FEFF}{}\x1A", text.replace('\n', "\r\n")),
        text.replace('\n', "\r"),
        format!("; unit 7\n\n{}", text.replace('\n', " \n").trim_end()),
        text.replace(END, &[UICR, END].concat()),
        [UICR, END, &text].concat(),
    ];
    for form in forms.map(String::into_bytes).into_iter().chain([utf16]) {
        bench.write("dump", &form);
        assert_eq!(bench.run("log cat dump").text(), "one\ntwo\n");
        assert_eq!(bench.run("fds get dump 1 2").text(), "bond");
    }
}

#[test]
fn a_bad_record_is_named_by_line_and_a_cut_file_gives_what_it_has() {
    let (bench, text) = exported("--base 0x08000000");
    bench.write("a.hex", text.replacen("5A5A", "5A5B", 1).replace('\n', "\r\n").as_bytes());
    bench.run("inspect a.hex").fails(1, "line 2 is not an Intel HEX record: invalid checksum");
    bench.write("a.hex", [":0100000001FE\n:0100000002FD\n", END].concat().as_bytes());
    bench.run("inspect a.hex").fails(1, "line 2: an earlier record");
    bench.write("a.hex", &text.as_bytes()[..text.len() / 3]);
    assert_eq!(bench.run("log cat a.hex").fails(3, "truncated"), b"one\ntwo\n");
}

#[test]
fn a_hex_file_is_never_written_or_made_raw() {
    let (bench, text) = exported("--offset 64k --size 64k --base 0");
    bench.write("dump", text.as_bytes());
    for line in ["log append dump", "log format dump --size 64k --force", "fds format new.HEX"] {
        bench.feed(line, b"x").fails(1, "norkit export");
    }
    assert!(bench.read("dump") == text.as_bytes() && !bench.0.path().join("new.HEX").exists());
}

#[test]
fn records_all_over_the_address_space_stay_sparse() {
    let (bench, text) = exported("--skip-erased");
    let byte_at = |high| {
        let address = ihex::Record::ExtendedLinearAddress(high).to_record_string().unwrap();
        format!("{address}\n:0100000001FE\n")
    };
    let scattered: String = (16..=u16::MAX).map(byte_at).collect();
    bench.write("a.hex", [&text, &scattered, END].concat().as_bytes());
    let report = bench.run("inspect a.hex").text();
    assert!(report.matches("healthy").count() == 5 && report.lines().count() < 50, "{report}");
    bench.run("export a.hex a.bin").fails(1, "too wide");
}

#[test]
fn a_long_comment_does_not_hide_the_records() {
    let bench = Bench::new();
    bench.write("a.hex", ("; licence\n".repeat(1000) + ":0100000041BE\n:00000001FF\n").as_bytes());
    bench.run("export a.hex a.bin").ok();
    assert_eq!(bench.read("a.bin"), b"A");
}
