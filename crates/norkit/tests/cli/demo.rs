use super::Bench;

#[test]
fn every_command_that_the_demo_suggests_works() {
    let bench = Bench::new();
    let text = bench.run("demo --cuts 30").text();
    assert!(text.contains("power cuts  30"), "{text}");
    let suggestions = text.lines().skip_while(|line| !line.starts_with("Explore")).skip(1);
    let run = |line: &str| {
        let words = shlex::split(line.trim_end_matches("| tail")).unwrap();
        bench.run(&words[1..].join(" ")).text()
    };
    let outputs: Vec<String> = suggestions.map(run).collect();
    assert_eq!(outputs[0].matches("healthy").count(), 4);
    for wanted in ["sale product=", "prices.csv", "boiler=", "CRC on", "txeeprom", "\"server\""] {
        assert!(outputs[1..].iter().any(|output| output.contains(wanted)), "{wanted}");
    }
}

#[test]
fn the_demo_replaces_only_its_own_images() {
    let bench = Bench::new();
    for _ in 0..2 {
        bench.run("demo --cuts 1").ok();
    }
    for (mine, out) in [("a.img", "a.img"), ("b-eeprom.img", "b.img"), ("c-mcu.img", "c.img")] {
        bench.write(mine, b"precious");
        bench.run(&format!("demo --cuts 1 --out {out}")).fails(1, "exists");
        assert_eq!(bench.read(mine), b"precious");
    }
}

/// The number that follows `label` in the demo's summary.
fn figure(text: &str, label: &str) -> u32 {
    let rest = text.split(label).nth(1).unwrap_or_else(|| panic!("no {label:?} in {text}"));
    rest.trim_start().split(|it: char| !it.is_ascii_digit()).next().unwrap().parse().unwrap()
}

#[test]
fn a_log_goes_through_every_fault_and_comes_back_whole() {
    let bench = Bench::new();
    let mut log: Vec<u8> =
        (0..2400).flat_map(|n| format!("{n} valve {} open\r\n", n * n % 97).into_bytes()).collect();
    log.extend(b"\n\xFF\x00 is not text\n");
    log.extend([vec![b'x'; 5000], vec![b'\n']].concat());
    bench.write("valves.log", &log);
    let text = bench.run("demo --log valves.log --cuts 250").text();
    assert_eq!(figure(&text, "power cuts"), 250);
    for label in ["among them:", "supply sags:", "bad reads:", "dead sectors:", "flipped bits:"] {
        assert!(figure(&text, label) > 0, "{text}");
    }
    assert!(bench.run("log cat demo.img").ok() == log);
}

#[test]
fn a_log_that_cannot_be_journalled_is_refused_before_the_run() {
    let bench = Bench::new();
    bench.run("demo --log missing.log").fails(1, "cannot open missing.log");
    let log = [&b"short\n"[..], &[b'x'; 40_000]].concat();
    bench.feed("demo --log -", &log).fails(1, "line 2 is too long");
    assert!(!bench.0.path().join("demo.img").exists());
}
