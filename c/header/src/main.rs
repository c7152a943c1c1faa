//! Prints `norkit.h`, which cbindgen makes from the library's sources.

use std::error::Error;
use std::path::Path;

/// Prints `lines`, with each comment of a single line on one line. cbindgen gives it three.
fn print_compactly(mut lines: &[&str]) {
    loop {
        lines = match lines {
            [open, text, close, rest @ ..] if open.trim() == "/**" && close.trim() == "*/" => {
                println!("{open}{} */", text.trim_start().trim_start_matches('*'));
                rest
            }
            [line, rest @ ..] => {
                println!("{line}");
                rest
            }
            [] => return,
        };
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let here = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut config = cbindgen::Config::from_file(here.join("cbindgen.toml"))?;
    config.header = Some(include_str!("../rules.h").trim_end().into());
    config.after_includes = Some(format!("\n{}", include_str!("../macros.h").trim_end()));
    let builder = cbindgen::Builder::new().with_config(config).with_src(here.join("../src/lib.rs"));
    let mut header = Vec::new();
    builder.generate()?.write(&mut header);
    print_compactly(&String::from_utf8(header)?.lines().collect::<Vec<_>>());
    Ok(())
}
