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
    for wanted in ["sale product=", "prices.csv", "boiler=", "CRC on", "txeeprom"] {
        assert!(outputs[1..].iter().any(|output| output.contains(wanted)), "{wanted}");
    }
}

#[test]
fn the_demo_replaces_only_its_own_images() {
    let bench = Bench::new();
    for _ in 0..2 {
        bench.run("demo --cuts 1").ok();
    }
    for (mine, out) in [("a.img", "a.img"), ("b-eeprom.img", "b.img")] {
        bench.write(mine, b"precious");
        bench.run(&format!("demo --cuts 1 --out {out}")).fails(1, "exists");
        assert_eq!(bench.read(mine), b"precious");
    }
}
