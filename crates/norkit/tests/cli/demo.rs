use super::Bench;

#[test]
fn the_demo_leaves_an_image_to_explore_and_replaces_only_its_own() {
    let bench = Bench::new();
    for _ in 0..2 {
        assert!(bench.run("demo --cuts 10").text().contains("power cuts  10"));
    }
    assert!(bench.run("log cat demo.img").text().contains("sale product="));
    bench.write("mine.img", b"precious");
    bench.run("demo --cuts 1 --out mine.img").fails(1, "exists");
    assert_eq!(bench.read("mine.img"), b"precious");
}
