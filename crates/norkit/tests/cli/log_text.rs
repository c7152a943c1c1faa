//! Encodings in `log append`, and the warnings and escapes of the other `log` commands.

use std::io::Write;

use super::Bench;

/// U+010A and U+0A15 each have a byte that is a line feed, and the last character is two units.
const TEXT: &str = "door opened\r\n\u{10A}\u{A15} 5 €\n\n\u{1F50B} low\n";

fn formatted() -> Bench {
    let bench = Bench::new();
    bench.run("log format a.img --size 128k").ok();
    bench
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn utf16_is_stored_unchanged_with_a_warning_or_converted_with_the_flag() {
    let orders = [("UTF-16LE", u16::to_le_bytes as fn(_) -> _), ("UTF-16BE", u16::to_be_bytes)];
    for (name, order) in orders {
        for (mark, text) in [("\u{FEFF}", TEXT), ("", TEXT), ("", "дверь\nоткрыта\n")] {
            let (bench, input) = (formatted(), utf16(&format!("{mark}{text}"), order));
            let warning = bench.feed("log append a.img", &input).stderr;
            assert!(warning.contains(name) && warning.contains("--utf16"), "{warning}");
            assert!(bench.run("log cat a.img").ok().starts_with(&input));

            bench.run("log clear a.img").ok();
            assert_eq!(bench.feed("log append a.img --utf16", &input).stderr, "");
            assert_eq!(bench.run("log cat a.img").text(), text);
        }
    }
}

#[test]
fn other_input_gets_no_warning_and_is_refused_with_the_flag() {
    let bench = formatted();
    for input in [TEXT.as_bytes(), b"caf\xE9\n", b"one stray \0 in a line\n", b"\x01\0\x02\0\n\0"] {
        assert_eq!(bench.feed("log append a.img", input).stderr, "");
        bench.run("log clear a.img").ok();
        bench.feed("log append a.img --utf16", input).fails(1, "does not look like UTF-16");
    }
    let utf32 = b"\xFF\xFE\0\0a\0\0\0";
    bench.feed("log append a.img --utf16", utf32).fails(1, "does not look like UTF-16");
    bench.run("log append a.img --utf16").ok();
    assert_eq!(bench.run("log cat a.img").text(), "");
    assert!(bench.feed("log append a.img", utf32).stderr.contains("UTF-32"));
}

#[test]
fn broken_utf16_stops_at_its_line() {
    for ending in [&b"x"[..], b"\x00\xD8", b"\x00\xD8a\0", b"\x00\xDC\n\0"] {
        let bench = formatted();
        let input = [&utf16("\u{FEFF}good\nbad", u16::to_le_bytes), ending].concat();
        let cause = "line 2, with 1 stored: cannot read the input: it is not valid UTF-16LE";
        bench.feed("log append a.img --utf16", &input).fails(1, cause);
        assert_eq!(bench.run("log cat a.img").text(), "good\n");
    }
}

#[test]
fn a_utf16_line_is_stored_as_it_arrives() {
    let bench = formatted();
    let mut child = bench.command("log append a.img --utf16").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&utf16("first\n", u16::to_le_bytes)).unwrap();
    assert!((0..2000).any(|_| bench.run("log cat a.img").stdout == b"first\n"));
    assert!(child.wait().unwrap().success());
}

#[test]
fn hex_records_may_be_saved_as_windows_saves_text() {
    let bench = formatted();
    bench.feed("log append a.img --hex", "\u{FEFF}6869\r\n".as_bytes()).ok();
    bench.feed("log append a.img --hex --utf16", &utf16("\u{FEFF}21\r\n", u16::to_le_bytes)).ok();
    assert_eq!(bench.run("log cat a.img").text(), "hi\n!\n");
}

#[test]
fn format_warns_if_the_default_config_cannot_mount_the_log() {
    for (flags, remedy) in [
        ("", Some("with --window 4096\n")),
        (" --window 4k --context 257", Some("with --context 256\n")),
        (" --window 4k", None),
        (" --window 512 --context 2k", None),
    ] {
        let bench = Bench::new();
        let warning = bench.run(&format!("log format a.img --size 128k{flags}")).stderr;
        let needed = bench.run("log info a.img --json").json()["memory"].as_u64().unwrap();
        assert_eq!(needed > ringlog::Config::new().memory() as u64, remedy.is_some());
        let says = |remedy| warning.contains(&needed.to_string()) && warning.ends_with(remedy);
        assert!(remedy.map_or(warning.is_empty(), says), "{warning}");
    }
}

#[cfg(unix)]
#[test]
fn info_escapes_the_context_once_as_context_does() {
    use std::os::unix::ffi::OsStrExt;

    let bench = formatted();
    let arguments = [&b"k\xFE"[..], b"a\\b\xFF\x1B"].map(std::ffi::OsStr::from_bytes);
    assert!(bench.command("log context a.img").args(arguments).status().unwrap().success());
    let line = "k\\xfe=a\\\\b\\xff\\u{1b}\n";
    assert_eq!(bench.run("log context a.img").text(), line);
    assert!(bench.run("log info a.img").text().ends_with(&format!(" {line}")));
    let info = bench.run("log info a.img --json").json();
    assert_eq!(info["context"]["k\\xfe"], "a\\\\b\\xff\\u{1b}");
}
