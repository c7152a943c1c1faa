//! Downloads a new image and switches to it, so that a power cut leaves the old pair or the new.

use nor_sim::TypedFlash;
use norfat::Config;
use norfat::blocking::NorFat;

const SIZE: u32 = 1 << 20;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let flash = TypedFlash::<1, 4, 4096>::blank(SIZE)?;
    let mut memory = [0; Config::new().memory(SIZE, 4096, 16)];
    let fs = NorFat::mount_or_format(flash, .., Config::new(), &mut memory)?;
    fs.write("image", &[1; 50_000])?;
    fs.write("version", b"1.0")?;

    let mut download = fs.create("image")?;
    for packet in [[2; 1400]; 40] {
        download.write_all(&packet)?;
    }

    let mut update = fs.transaction::<3>();
    update.rename("image", "image.previous")?;
    update.close(download)?;
    update.write("version", b"1.1")?;
    update.commit()?;

    let mut listing = fs.list("");
    while let Some(entry) = listing.next_entry()? {
        println!("{:>6}  {}", entry.metadata().len, entry.name());
    }
    Ok(())
}
