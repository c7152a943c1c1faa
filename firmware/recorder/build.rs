//! Links defmt's table, and the build ID that each defmt record carries.

fn main() {
    for argument in ["-Tdefmt.x", "-Tringlog-recorder.x", "--build-id=sha1"] {
        println!("cargo::rustc-link-arg-bins={argument}");
    }
}
