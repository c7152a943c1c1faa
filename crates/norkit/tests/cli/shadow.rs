//! `norkit shadow`.

use super::Bench;

#[test]
fn a_file_comes_back_byte_for_byte_in_every_kind_of_image() {
    for options in ["", " --slot 300", " --word-size 32 --erase-size 1k", " --eeprom-page 64"] {
        let bench = Bench::new();
        bench.run(&format!("shadow format s.img --size 8KiB{options}")).ok();
        bench.run("shadow read s.img").fails(1, "no payload");
        for len in [256, 0, 1, 300] {
            let bytes: Vec<u8> = (0..len).map(|n| n as u8).collect();
            bench.write("in.bin", &bytes);
            bench.run("shadow write s.img in.bin").ok();
            assert_eq!(bench.run("shadow read s.img").ok(), bytes);
        }
        assert_eq!(bench.run("shadow info s.img --json").json()["len"], 300);
        assert!(bench.run("shadow check s.img").text().contains("verified"));
        assert_eq!(bench.read("s.img").len(), 8192);
    }
}

#[test]
fn bad_input_changes_nothing() {
    let bench = Bench::new();
    bench.run("shadow format s.img --size 4KiB").fails(1, "two equal blocks");
    bench.run("shadow format s.img --size 1M --slot 64k").fails(1, "65,534");
    bench.run("shadow format s.img --size 1k --eeprom-page 0").fails(1, "power of two");
    bench.run("shadow format s.img --size 8KiB --slot 4").ok();
    bench.feed("shadow write s.img -", b"kept").ok();
    let before = bench.read("s.img");
    bench.feed("shadow write s.img -", b"large").fails(1, "at most 4 bytes");
    bench.run("shadow write s.img missing").fails(1, "cannot open missing");
    bench.run("shadow format s.img --size 8KiB").fails(1, "--force");
    assert_eq!(bench.read("s.img"), before);
    bench.run("log format log.img --size 64KiB").ok();
    bench.feed("shadow write log.img -", b"x").fails(1, "no shadow store");
}

#[test]
fn damage_gives_the_older_version_and_exit_code_3() {
    let bench = Bench::new();
    bench.run("shadow format s.img --size 8KiB").ok();
    bench.feed("shadow write s.img -", b"older").ok();
    bench.feed("shadow write s.img -", b"newer").ok();
    bench.write("short.img", &bench.read("s.img")[..4096]);
    assert_eq!(bench.run("shadow read short.img").fails(3, "truncated"), b"older");
    bench.edit("s.img", |image| image[4096 + 31] ^= 1);
    assert_eq!(bench.run("shadow read s.img").fails(3, "newest version is damaged"), b"older");
    bench.run("shadow check s.img").fails(3, "damaged at 0x101e");
    bench.edit("s.img", |image| image[31] ^= 1);
    assert_eq!(bench.run("shadow read s.img").fails(3, "no version is intact"), b"");
}

#[test]
fn a_partition_is_found_by_either_header_and_nothing_outside_it_changes() {
    let bench = Bench::new();
    bench.write("dump.img", &[0x42; 16384]);
    bench.run("shadow format dump.img --offset 4k --size 8k --force").ok();
    bench.feed("shadow write dump.img - --offset 4k", b"inside").ok();
    bench.edit("dump.img", |image| image[4096] ^= 1);
    assert_eq!(bench.run("shadow read dump.img").ok(), b"inside");
    let image = bench.read("dump.img");
    assert!(image[..4096].iter().chain(&image[12288..]).all(|&byte| byte == 0x42));
}

#[test]
fn an_image_survives_a_programmer_that_writes_blank_words_too() {
    use nor_hal::blocking::Flash;
    use nor_sim::{Device, FlashConfig, SimFlash};
    use shadow::{Config, blocking::Shadow};

    let config = Config::new().with_slots(100);
    for writes in 0..4 {
        let bench = Bench::new();
        bench.run("shadow format s.img --size 8KiB --slot 100 --word-size 8").ok();
        (0..writes).for_each(|_| drop(bench.feed("shadow write s.img -", b"factory").ok()));
        assert_eq!(bench.run("shadow info s.img --json").json()["sealed"], true);
        let mut flash = SimFlash::new(FlashConfig::new(8192).with_word_size(8)).unwrap();
        flash.program(0, &bench.read("s.img")).unwrap();

        let mut buffer = [0; 100];
        let mut store = Shadow::mount(flash.clone(), .., config).unwrap();
        assert_eq!(store.load(&mut buffer).unwrap(), (writes > 0).then_some(&b"factory"[..]));
        for n in 0..80 {
            store.store(&[n; 100]).unwrap();
            store = Shadow::mount(flash.clone(), .., config).unwrap();
            assert_eq!(store.load(&mut buffer).unwrap(), Some(&[n; 100][..]));
        }
        assert_eq!(flash.violation(), None);

        // A dump of a store that is in use stays open.
        bench.write("dump.img", &flash.image());
        bench.feed("shadow write dump.img -", b"appended").ok();
        assert_eq!(bench.run("shadow info dump.img --json").json()["sealed"], false);
    }
}
