//! Journals events, and uploads them in batches that survive a reboot.

use nor_sim::TypedFlash;
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Item, WhenFull};

const CONFIG: Config = Config::new().with_when_full(WhenFull::Refuse);

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut flash = TypedFlash::<1, 1, 4096>::blank(128 * 1024)?;
    let (mut memory, mut window) = ([0; CONFIG.memory()], [0; CONFIG.window_size()]);

    for boot in 0..3 {
        let mut log = RingLog::mount_or_format(&mut flash, .., CONFIG, &mut memory)?;
        for sale in 0..3 {
            log.append(format!("boot {boot}: sale {sale}").as_bytes())?;
        }

        // The link is up for two records only. The mark says where to go on next time.
        let mut cursor = Cursor::at(log.stats()?.next_upload, &mut window);
        for _ in 0..2 {
            match log.read(&mut cursor, &mut [0; 128])? {
                Some(Item::Record { seq, data }) => {
                    println!("uploaded {seq}: {}", data.escape_ascii());
                    log.mark_uploaded(seq)?;
                }
                Some(Item::Gap(gap)) => println!("lost: {gap:?}"),
                None => break,
            }
        }
    }
    Ok(())
}
