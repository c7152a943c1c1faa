//! Makes each Rust example in the manual a test.

macro_rules! pages {
    ($($module:ident: $file:literal,)*) => {
        $(
            #[cfg(doctest)]
            #[doc = include_str!($file)]
            mod $module {}
        )*

        #[cfg(test)]
        const TESTED: &[&str] = &[$($file),*];
    };
}

pages! {
    readme: "../README.md",
    norfat: "norfat.md",
    norfds: "norfds.md",
    norkv: "norkv.md",
    porting: "porting.md",
    recorder: "recorder.md",
    ringlog: "ringlog.md",
    shadow: "shadow.md",
    testing: "testing.md",
    txeeprom: "txeeprom.md",
    upgrading: "upgrading.md",
}

#[test]
fn every_rust_example_in_the_manual_is_compiled() {
    for entry in std::fs::read_dir(env!("CARGO_MANIFEST_DIR")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        if name.ends_with(".md") {
            let text = std::fs::read_to_string(&path).unwrap();
            for fence in text.lines().filter(|line| line.starts_with("```rust")) {
                assert!(TESTED.contains(&name), "add {name} to the pages in lib.rs");
                assert!(!fence.contains("ignore"), "{name} has an example that is ignored");
            }
        }
    }
}
