//! Puts `ringlog-recorder.x` where the firmware's linker finds it.

use std::path::Path;
use std::{env, fs};

const SCRIPT: &str = "ringlog-recorder.x";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = env::var("OUT_DIR")?;
    fs::copy(SCRIPT, Path::new(&folder).join(SCRIPT))?;
    println!("cargo::rustc-link-search={folder}");
    println!("cargo::rerun-if-changed={SCRIPT}");
    Ok(())
}
