use nor_hal::blocking::Flash;
use nor_sim::{Device, FlashConfig, Rng, SimFlash};
use norfat::blocking::NorFat;

use super::Bench;

fn packed() -> Bench {
    let bench = Bench::new();
    bench.write("in/big.bin", &Rng::new(1).bytes(20_000));
    bench.write("in/empty", b"");
    bench.write("in/www/größe.html", b"<html>");
    bench.run("fs pack in a.img --size 256KiB --word-size 8").ok();
    bench
}

#[test]
fn pack_is_reproducible_and_unpack_restores_the_folder() {
    let bench = packed();
    bench.write("in/empty", b"");
    bench.run("fs pack in b.img --size 256KiB --word-size 8").ok();
    assert!(bench.read("a.img") == bench.read("b.img"));
    bench.run("fs unpack a.img out").ok();
    for name in ["big.bin", "empty", "www/größe.html"] {
        assert_eq!(bench.read(&format!("out/{name}")), bench.read(&format!("in/{name}")));
    }
    bench.run("fs unpack a.img out").fails(1, "--force");
    bench.run("fs unpack a.img out --force").ok();
}

#[test]
fn files_are_put_listed_printed_and_removed() {
    let bench = Bench::new();
    bench.run("fs format a.img --size 32KiB").ok();
    bench.feed("fs put a.img b\x1b[1m -", b"secret words").ok();
    bench.feed("fs put a.img a -", b"123456789").ok();
    assert_eq!(bench.run("fs get a.img a").text(), "123456789");
    assert_eq!(bench.run("fs ls a.img").text(), "         9  a\n        12  b\\u{1b}[1m\n");
    assert_eq!(bench.run("fs ls a.img --json").json()[0]["crc32c"], 0xE306_9283u32);
    let before = bench.read("a.img");
    bench.feed("fs put a.img c -", &[0; 30_000]).fails(1, "full");
    bench.feed(&format!("fs put a.img {} -", "n".repeat(129)), b"").fails(1, "too long");
    bench.run("fs rm a.img c").fails(1, "no such file");
    assert!(bench.read("a.img") == before);
    bench.run("fs rm a.img b\x1b[1m").ok();
    bench.run("fs wipe a.img").ok();
    assert!(!bench.read("a.img").windows(6).any(|bytes| bytes == b"secret"));
    assert!(bench.run("fs check a.img").text().starts_with("healthy: 1 of 1 file"));
}

#[test]
fn an_image_takes_writes_after_every_word_of_it_was_programmed() {
    let bench = packed();
    bench.feed("fs put a.img log -", b"first entry;").ok();
    let mut flash = SimFlash::new(FlashConfig::new(256 * 1024).with_word_size(8)).unwrap();
    flash.program(0, &bench.read("a.img")).unwrap();
    let volume = NorFat::mount(flash.clone(), .., [0; 1024]).unwrap();
    for _ in 0..300 {
        let mut log = volume.append("log").unwrap();
        log.write_all(b"entry;").unwrap();
        log.close().unwrap();
        volume.write("empty", &[7; 700]).unwrap();
    }
    assert!(flash.violation().is_none() && volume.check().unwrap().is_healthy());
}

#[test]
fn a_pack_that_does_not_fit_says_what_would_and_leaves_no_image() {
    let bench = packed();
    bench.run("fs pack in b.img --size 32KiB").fails(1, "8192 more bytes, or --size 40KiB");
    assert!(!bench.0.path().join("b.img").exists());
    bench.run("fs pack in b.img --size 40KiB").ok();
}

#[cfg(unix)]
#[test]
fn unpack_stays_inside_its_folder() {
    let bench = Bench::new();
    let root = bench.0.path();
    bench.run("fs format a.img --size 64KiB").ok();
    let absolute = format!("{}/outside/absolute", root.display());
    for name in [
        "../outside/up",
        &absolute,
        "x/../../outside/up",
        "folder/through",
        "link",
        "hard",
        ".",
        "fine",
    ] {
        bench.feed(&format!("fs put a.img {name} -"), b"new").ok();
    }
    bench.write("outside/kept", b"old");
    bench.write("out/fine", b"");
    std::os::unix::fs::symlink(root.join("outside"), root.join("out/folder")).unwrap();
    std::os::unix::fs::symlink(root.join("outside/kept"), root.join("out/link")).unwrap();
    std::fs::hard_link(root.join("outside/kept"), root.join("out/hard")).unwrap();
    bench.run("fs unpack a.img out --force").fails(1, "5 of 8 files");
    assert_eq!(
        (std::fs::read_dir(root.join("outside")).unwrap().count(), bench.read("outside/kept")),
        (1, b"old".to_vec())
    );
    assert_eq!(bench.read("out/fine"), b"new");
    bench.run("fs pack out b.img --size 64KiB").fails(1, "is a link");
}

#[test]
fn damage_is_located_and_costs_one_file() {
    let bench = packed();
    let big = bench.read("in/big.bin");
    let at = bench.read("a.img").windows(16).position(|bytes| *bytes == big[508..524]).unwrap();
    bench.edit("a.img", |image| image[at] ^= 1);
    bench.run("fs check a.img").fails(3, &format!("damaged at {at:#x}: big.bin"));
    assert!(bench.run("fs get a.img big.bin").fails(3, "damaged") == big[..508]);
    bench.run("fs unpack a.img out").fails(3, "skipped big.bin");
    assert!(
        bench.read("out/www/größe.html") == b"<html>"
            && !bench.0.path().join("out/big.bin").exists()
    );
    bench.edit("a.img", |image| image.truncate(100_000));
    bench.run("fs ls a.img").fails(3, "truncated");
}

#[test]
fn truncate_cuts_a_file_or_extends_it_with_zeros() {
    let (bench, big) = (packed(), Rng::new(1).bytes(20_000));
    let before = bench.read("a.img");
    bench.run("fs truncate a.img missing 0").fails(1, "missing: no such file");
    bench.run("fs truncate a.img big.bin 1MiB").fails(1, "full");
    assert!(bench.read("a.img") == before);
    bench.run("fs truncate a.img big.bin 5001").ok();
    assert!(bench.run("fs get a.img big.bin").ok() == big[..5001]);
    bench.run("fs truncate a.img big.bin 6KiB").ok();
    assert!(bench.run("fs get a.img big.bin").ok() == [&big[..5001], &[0; 1143]].concat());
    assert_eq!(bench.run("fs info a.img --json").json()["sealed"], true);

    let at = bench.read("a.img").windows(16).position(|bytes| *bytes == big[508..524]).unwrap();
    bench.edit("a.img", |image| image[at] ^= 1);
    bench.run("fs truncate a.img big.bin 600").fails(3, "damaged");
}

#[test]
fn grow_extends_the_image_and_keeps_its_files_and_its_seal() {
    let bench = packed();
    let before = bench.read("a.img");
    bench.run("fs grow a.img").fails(1, "--size");
    bench.run("fs grow a.img --size 128KiB").fails(1, "cannot shrink");
    bench.run("fs grow a.img --size 300000").fails(1, "multiple of 4 KiB");
    bench.run("fs grow a.img --size 128MiB").fails(1, "16,384 blocks");
    bench.run("fs grow a.img --size 256KiB").ok();
    assert!(bench.read("a.img") == before);
    bench.run("fs grow a.img --size 1MiB").ok();
    let info = bench.run("fs info a.img --json").json();
    assert_eq!((&info["blocks"], &info["sealed"]), (&256.into(), &true.into()));
    assert_eq!(bench.read("a.img").len(), 1 << 20);
    assert!(bench.run("fs get a.img big.bin").ok() == bench.read("in/big.bin"));
    bench.feed("fs put a.img larger -", &[7; 500_000]).ok();
    assert!(bench.run("fs check a.img").text().starts_with("healthy: 4 of 4 files"));
}

#[test]
fn grow_leaves_the_next_partition_alone_unless_it_is_forced() {
    let bench = Bench::new();
    bench.run("fs format a.img --offset 64KiB --size 32KiB").ok();
    bench.run("fs format a.img --offset 128KiB --size 32KiB").ok();
    let next = bench.read("a.img").split_off(128 * 1024);
    bench.run("fs grow a.img --offset 64KiB --size 96KiB").fails(1, "--force");
    bench.run("fs grow a.img --offset 64KiB --size 64KiB").ok();
    assert!(bench.read("a.img").split_off(128 * 1024) == next);
    bench.run("fs grow a.img --offset 64KiB --size 96KiB --force").ok();
    assert_eq!(bench.run("fs info a.img --json").json()["blocks"], 24);
}
