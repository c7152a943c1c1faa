//! `log cat --elf`, on small ELF files made here. `cargo xtask qemu` tries real firmware.

use serde_json::json;

use super::Bench;

/// Each string's tag and text. The first has the number 1.
const STRINGS: [(&str, &str); 8] = [
    ("timestamp", "{=u8}"),
    ("info", "coin {=u16}"),
    ("error", "{=str} {}"),
    ("derived", "Idle|Jammed({=u8})"),
    ("println", "{=[?]}"),
    ("warn", "at {=u64:iso8601s}"),
    ("debug", "{0=0..4} {0=8..20} {1=__internal_Display} {2=__internal_FormatSequence}"),
    ("write", "a|{=bool}"),
];

fn words(words: &[usize]) -> Vec<u8> {
    words.iter().flat_map(|&word| (word as u32).to_le_bytes()).collect()
}

/// A 32-bit ELF file with a defmt table and, unless it is empty, the build ID `build`.
fn elf(strings: &[(&str, &str)], build: &[u8]) -> Vec<u8> {
    let symbol = |(tag, data): &(&str, &str)| json!({ "package": "p", "disambiguator": "1", "tag": format!("defmt_{tag}"), "data": data });
    let mut all: Vec<_> = strings.iter().map(|string| symbol(string).to_string()).collect();
    all.extend(["_defmt_version_ = 4".into(), "_defmt_encoding_ = rzcobs".into()]);
    let (mut names, mut symbols) = (b"\0.defmt\0".to_vec(), vec![0; 16]);
    for (index, name) in all.iter().enumerate() {
        // The last word makes it a global object in section 1.
        symbols.extend(words(&[names.len(), index + 1, 1, 0x0001_0011]));
        names.extend(name.bytes().chain([0]));
    }
    let note = [&words(&[4, build.len(), 3]), &b"GNU\0"[..], build].concat();
    // Each section's name, type, linked section and contents.
    let sections = [(1, 1, 0, vec![0; 16]), (0, 2, 4, symbols), (0, 7, 0, note), (0, 3, 0, names)];

    let mut file = b"\x7FELF\x01\x01\x01\0\0\0\0\0\0\0\0\0".to_vec();
    file.extend(words(&[0x0028_0002, 1, 0, 0, 52, 0, 52, 40 << 16, 0x0004_0005]));
    file.extend([0; 40]);
    let mut offset = 52 + 5 * 40;
    for (name, kind, link, contents) in &sections {
        file.extend(words(&[*name, *kind, 0, 0, offset, contents.len(), *link, 0, 4, 0]));
        offset += contents.len();
    }
    file.extend(sections.into_iter().flat_map(|(.., contents)| contents));
    file
}

/// A log of `records` in hex, and the firmware `new.elf` and `old.elf`.
fn with_records(records: &[&str]) -> Bench {
    let bench = Bench::new();
    bench.run("log format a.img --size 128k").ok();
    bench.feed("log append a.img --hex", records.join("\n").replace(' ', "").as_bytes()).ok();
    bench.write("new.elf", &elf(&STRINGS, &[0xAA; 20]));
    bench.write("old.elf", &elf(&[STRINGS[0], ("info", "refund {=u16}")], &[0xBB; 8]));
    bench
}

#[test]
fn defmt_records_and_text_are_printed_in_order() {
    let bench = with_records(&[
        "ff aaaaaaaa 0200 07 3200",
        "ff aaaaaaaa 0300 08 020000006869 0400 01 05",
        "ff aaaaaaaa 0500 09 02000000 0400 00 0106",
        "ff aaaaaaaa 0700 0a 03020100 6f6bff 0800 01 0000",
        "6869",
        "801b",
    ]);
    assert_eq!(
        bench.run("log cat a.img --elf new.elf").text(),
        "7 INFO coin 50\n8 ERROR hi Jammed(5)\n9 [Idle, Jammed(6)]\n10 DEBUG 3 258 ok a|true\n\
         hi\n\\x80\\u{1b}\n"
    );
    let received = bench.feed("log receive --elf new.elf", &bench.run("log upload a.img").ok());
    assert_eq!(received.text(), bench.run("log cat a.img --elf new.elf").text());
    let lines = bench.run("log cat a.img --elf new.elf --json").text();
    assert!(lines.starts_with("{\"seq\":0,\"text\":\"7 INFO coin 50\",\"level\":\"info\"}\n"));
    assert!(lines.ends_with("{\"seq\":4,\"text\":\"hi\"}\n{\"seq\":5,\"hex\":\"801b\"}\n"));
}

#[test]
fn the_wrong_firmware_is_named_even_where_its_table_would_fit() {
    let (old, new) = ("ff bbbbbbbb 0200 01 0a00", "ff aaaaaaaa 0200 02 1400");
    let bench = with_records(&[old, old, "6869", new]);
    let cause =
        "records 0 to 1: wrong firmware: written by build bbbbbbbb, but new.elf is aaaaaaaa";
    assert_eq!(bench.run("log cat a.img --elf new.elf").fails(1, cause), b"hi\n2 INFO coin 20\n");
    let json = bench.run("log cat a.img --elf old.elf --json").fails(1, "record 3: wrong firmware");
    assert!(json.ends_with(b"{\"seq\":3,\"hex\":\"ffaaaaaaaa0200021400\"}\n"));
    assert_eq!(
        bench.run("log cat a.img --elf new.elf --elf old.elf").text(),
        "1 INFO refund 10\n1 INFO refund 10\nhi\n2 INFO coin 20\n"
    );
}

#[test]
fn a_bad_frame_is_reported_and_the_rest_is_printed() {
    for frame in [
        "",
        "0200 07 32",
        "0200 07 3200 00",
        "6300 07",
        "0300 08 ffffffff",
        "0300 08 00000000 0400 02",
        "0500 09 ffffffff 0400 00",
        "0600 01 ffffffffffffff7f",
    ] {
        let bench = with_records(&[&format!("ff aaaaaaaa {frame}"), "6869"]);
        let outcome = bench.run("log cat a.img --elf new.elf");
        assert!(!outcome.stderr.contains("panicked"), "{}", outcome.stderr);
        assert_eq!(outcome.fails(1, "record 0: not a valid message of new.elf"), b"hi\n");
    }
}

#[test]
fn a_file_that_cannot_be_the_firmware_is_refused_with_the_reason() {
    let bench = with_records(&["6869"]);
    let whole = elf(&STRINGS, &[0xAA; 20]);
    let mut stripped = whole.clone();
    stripped[52 + 2 * 40 + 4] = 0;
    for (file, cause) in [
        (b":00000001FF\n".to_vec(), "not an ELF file"),
        (whole[..100].to_vec(), "truncated"),
        (stripped, "stripped"),
        (elf(&STRINGS, &[]), "--build-id"),
    ] {
        bench.write("bad.elf", &file);
        assert_eq!(bench.run("log cat a.img --elf bad.elf").fails(1, cause), b"");
    }
    bench.run("log cat a.img --elf missing.elf").fails(1, "cannot open missing.elf");
}
