//! `norkit eeprom`.

use super::Bench;

/// An image whose pages 3 to 5 hold `data`, and whose page 100 was written last.
fn written() -> (Bench, Vec<u8>) {
    let (bench, data) = (Bench::new(), Vec::from_iter(0..96));
    bench.write("data", &data);
    bench.run("eeprom format img --size 16KiB --page 32").ok();
    bench.run("eeprom write img 3 data").ok();
    bench.feed("eeprom write img 100 -", b"short").ok();
    (bench, data)
}

#[test]
fn a_long_file_fills_the_next_pages_and_a_short_one_is_padded() {
    let (bench, data) = written();
    assert_eq!(bench.read("img").len(), 16 << 10);
    assert_eq!(bench.run("eeprom read img 4").ok(), data[32..64]);
    assert_eq!(bench.run("eeprom read img 3 --count 3").ok(), data);
    assert_eq!(bench.run("eeprom read img 100").ok(), [&b"short"[..], &[0xFF; 27]].concat());
    assert!(bench.run("eeprom check img").text().starts_with("healthy"));
    let info = bench.run("eeprom info img --json").json();
    assert_eq!((&info["pages"], &info["pages_used"]), (&461.into(), &4.into()));
}

#[test]
fn a_refused_command_changes_nothing() {
    let (bench, _) = written();
    let before = bench.read("img");
    bench.feed("eeprom write img 0 -", &[1; 161]).fails(1, "at most 5 pages");
    bench.feed("eeprom write img 0 -", b"").fails(1, "empty");
    bench.run("eeprom write img 459 data").fails(1, "461 pages");
    bench.run("eeprom write img 0 absent").fails(1, "cannot open absent");
    bench.run("eeprom read img 0 --count 0").fails(2, "1 or more");
    bench.run("eeprom read img 461").fails(1, "461 pages");
    bench.run("eeprom format img --size 16KiB --page 32").fails(1, "--force");
    bench.run("eeprom format img --size 16KiB --page 0 --force").fails(1, "page size");
    bench.run("eeprom format img --size 1000 --page 32 --force").fails(1, "whole number of pages");
    bench.run("eeprom format img --size 1MiB --page 32 --force").fails(1, "256 KiB");
    bench.run("eeprom cleanup img").ok();
    assert_eq!(bench.read("img"), before);
}

#[test]
fn a_flipped_bit_is_corrected_reported_and_cleaned_up() {
    let (bench, data) = written();
    bench.edit("img", |image| image[4 * 32] ^= 4);
    let outcome = bench.run("eeprom read img 3");
    assert!(outcome.stderr.contains("corrected"));
    assert_eq!(outcome.ok(), data[..32]);
    let report = bench.run("eeprom check img").fails(3, "run cleanup");
    assert!(report.starts_with(b"0x80: correctable damage, page 3\n"));
    bench.run("eeprom cleanup img").ok();
    assert_eq!(bench.read("img")[4 * 32..][..96], data);
}

#[test]
fn a_lost_page_prints_nothing_and_cleanup_does_not_bless_it() {
    let (bench, _) = written();
    bench.edit("img", |image| image[4 * 32] ^= 3);
    bench.run("eeprom cleanup img").fails(3, "invalid read");
    assert_eq!(bench.run("eeprom read img 3").fails(3, "page 3 is damaged"), b"");
    bench.run("eeprom write img 3 data").ok();
    bench.run("eeprom check img").ok();
}

#[test]
fn cleanup_finishes_an_interrupted_commit() {
    let (bench, _) = written();
    let before = bench.read("img");
    bench.feed("eeprom write img 3 -", &[7; 64]).ok();
    let after = bench.read("img");
    bench.edit("img", |image| image[..493 * 32].copy_from_slice(&before[..493 * 32]));
    bench.run("eeprom check img").fails(3, "interrupted commit");
    assert_eq!(bench.run("eeprom read img 4").ok(), [7; 32]);
    bench.run("eeprom cleanup img").ok();
    assert_eq!(bench.read("img"), after);
}

#[test]
fn every_page_size_is_found_from_the_last_header_alone() {
    for (size, page) in [(256, 8), (264, 8), (256, 16), (4096, 64), (256 << 10, 256)] {
        let bench = Bench::new();
        bench.run(&format!("eeprom format img --size {size} --page {page}")).ok();
        bench.feed("eeprom write img 1 -", &vec![7; page]).ok();
        bench.edit("img", |image| image[..16].fill(0));
        assert_eq!(bench.run("eeprom read img 1").ok(), vec![7; page]);
        bench.run("eeprom cleanup img").ok();
    }
}

#[test]
fn blank_ruined_and_truncated_images_are_left_alone() {
    let (bench, _) = written();
    let image = bench.read("img");
    for bytes in [&[0xFF; 4096][..], &[0; 4096], &image[32..16000], &[]] {
        bench.write("img", bytes);
        bench.run("eeprom cleanup img").fails(1, "no txeeprom store found");
        assert_eq!(bench.read("img"), bytes);
    }
    bench.write("img", &image[..8000]);
    bench.run("eeprom cleanup img").fails(1, "truncated");
    bench.run("eeprom check img").fails(3, "truncated");
    assert_eq!(bench.run("eeprom read img 3").fails(3, "truncated"), b"");
    bench.write("img", &image);
    let page = bench.run("eeprom read img 3").ok();
    bench.write("img", &image[..image.len() - 192]);
    assert_eq!(bench.run("eeprom read img 3").fails(3, "truncated"), page);
}

#[test]
fn a_partition_leaves_the_rest_of_the_image_alone() {
    let bench = Bench::new();
    bench.write("img", &[0x5A; 8192]);
    bench
        .run("eeprom format img --offset 2k --size 4k --page 32 --transaction-pages 9 --force")
        .ok();
    bench.feed("eeprom write img 0 - --offset 2k", &[7; 288]).ok();
    assert_eq!(bench.run("eeprom read img 8").ok(), [7; 32]);
    let image = bench.read("img");
    assert!(image[..2048].iter().chain(&image[6144..]).all(|&byte| byte == 0x5A));
}

/// A version 2 image whose pages 3 to 5 hold `data`, in its first three buffers.
fn written_in_version_2() -> (Bench, Vec<u8>) {
    let (bench, data) = (Bench::new(), Vec::from_iter(0..96));
    bench.run("eeprom format img --size 16KiB --page 32 --format-version 2").ok();
    bench.feed("eeprom write img 3 -", &data).ok();
    (bench, data)
}

#[test]
fn version_2_is_made_on_request_and_every_command_opens_it() {
    let (bench, data) = written_in_version_2();
    assert_eq!(bench.run("eeprom read img 3 --count 3").ok(), data);
    assert!(bench.run("eeprom check img").text().starts_with("healthy"));
    let info = bench.run("eeprom info img --json").json();
    assert_eq!((&info["pages"], &info["pages_used"]), (&384.into(), &3.into()));
    let found = &bench.run("inspect img --json").json()["stores"][0];
    assert_eq!((&found["version"], &found["health"]), (&2.into(), &"healthy".into()));
    assert_eq!(written().0.run("inspect img --json").json()["stores"][0]["version"], 1);

    let before = bench.read("img");
    let format = "eeprom format img --size 16KiB --page 32 --force --format-version";
    bench.run(&format!("{format} 3")).fails(2, "1 or 2");
    bench.run(&format!("{format} 2 --transaction-pages 17")).fails(1, "1 to 16 pages");
    bench.run("eeprom cleanup img").ok();
    assert_eq!(bench.read("img"), before);
}

#[test]
fn damage_in_a_version_2_buffer_is_reported_at_its_address() {
    const FIRST_BUFFER: usize = 0x3960;
    let (bench, data) = written_in_version_2();
    bench.edit("img", |image| image[FIRST_BUFFER] ^= 4);
    let report = bench.run("eeprom check img").fails(3, "run cleanup");
    assert!(report.starts_with(b"0x3960: correctable damage, page 3\n"));
    bench.run("eeprom cleanup img").ok();
    assert_eq!(bench.run("eeprom read img 3 --count 3").ok(), data);

    bench.edit("img", |image| image[FIRST_BUFFER + 64..][..32].fill(0x5A));
    assert_eq!(bench.run("eeprom read img 4").fails(3, "page 4 is damaged"), b"");
}

#[test]
fn a_truncated_version_2_image_is_reported_and_left_alone() {
    let (bench, _) = written_in_version_2();
    let image = bench.read("img");
    for len in [8000, image.len() - 192] {
        bench.write("img", &image[..len]);
        bench.run("eeprom cleanup img").fails(1, "truncated");
        bench.run("eeprom check img").fails(3, "truncated");
        bench.run("eeprom read img 3").fails(3, "truncated");
        assert_eq!(bench.read("img"), image[..len]);
    }
}
