//! Prints the tables of overhead, write cycles and wear in `docs/txeeprom.md`.

use std::error::Error;

use nor_sim::{Device, Rng, SimEeprom};
use txeeprom::{Config, FormatVersion, blocking::TxEeprom};

type Store = TxEeprom<SimEeprom, Vec<u8>>;
type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const V2: Config = Config::new().with_format_version(FormatVersion::V2);
const PAGE_SIZES: [u32; 6] = [8, 16, 32, 64, 128, 256];

fn format(size: u32, page_size: u32, config: Config) -> Result<(SimEeprom, Store)> {
    let eeprom = SimEeprom::new(size, page_size).ok_or("no such device")?;
    let store =
        Store::format(eeprom.clone(), .., config, vec![0; Config::new().memory(page_size)])?;
    Ok((eeprom, store))
}

fn commit(store: &mut Store, pages: impl IntoIterator<Item = u32>, rng: &mut Rng) -> Result {
    let page_size = store.page_size();
    let mut transaction = store.begin()?;
    for page in pages {
        transaction.write(page, &rng.bytes(page_size))?;
    }
    Ok(transaction.commit()?)
}

fn overhead(config: Config) -> Result {
    println!("| Part | 8 B pages | 16 B | 32 B | 64 B | 128 B | 256 B |\n{}|", "|---".repeat(7));
    for size in (8..=18).map(|shift| 1 << shift) {
        let (count, unit) = if size < 1024 { (size, "B") } else { (size / 1024, "KiB") };
        print!("| {count} {unit} |");
        for page_size in PAGE_SIZES {
            let Ok((_, mut store)) = format(size, page_size, config) else {
                print!(" - |");
                continue;
            };
            let stats = store.stats()?;
            let share = 100.0 * f64::from(stats.overhead()) / f64::from(size);
            print!(" {share:.2}% ({}) |", stats.buffers);
        }
        println!();
    }
    Ok(())
}

fn cycles(config: Config, rng: &mut Rng) -> Result {
    println!("| Pages | The same pages each time | Random pages |\n|---|---|---|");
    for count in 1..=5 {
        print!("| {count} |");
        for is_random in [false, true] {
            let ((eeprom, mut store), mut most) = (format(16 << 10, 32, config)?, 0);
            for _ in 0..200 {
                let choose =
                    |n| if is_random { rng.below(store.pages() as usize) as u32 } else { n };
                let (pages, before) = (Vec::from_iter((0..count).map(choose)), eeprom.mutations());
                commit(&mut store, pages, rng)?;
                most = most.max(eeprom.mutations() - before);
            }
            print!(" {most} |");
        }
        println!();
    }
    Ok(())
}

fn wear(config: Config, buffers: &[u8], rng: &mut Rng) -> Result {
    println!(
        "| Buffers | Overhead | One random page | Three random pages | One of 8 pages | Always page 0 |"
    );
    println!("{}|", "|---".repeat(6));
    for &buffers in buffers {
        let config = config.with_buffers(buffers);
        let stats = format(16 << 10, 32, config)?.1.stats()?;
        print!("| {buffers} | {:.2}% |", 100.0 * f64::from(stats.overhead()) / f64::from(16 << 10));
        for (count, choices) in [(1, stats.pages), (3, stats.pages), (1, 8), (1, 1)] {
            let (eeprom, mut store) = format(16 << 10, 32, config)?;
            let before = eeprom.wear();
            for _ in 0..1000 {
                let pages: Vec<u32> =
                    (0..count).map(|_| rng.below(choices as usize) as u32).collect();
                commit(&mut store, pages, rng)?;
            }
            let cycles = eeprom.wear().into_iter().zip(before).map(|(now, before)| now - before);
            print!(" {} |", cycles.max().unwrap_or(0));
        }
        println!();
    }
    Ok(())
}

fn main() -> Result {
    let mut rng = Rng::new(1);
    for (version, config, buffers) in
        [(2, V2, &[8, 16, 26, 64][..]), (1, Config::new(), &[4, 6, 8, 16, 32])]
    {
        println!("### Version {version}\n");
        println!("Overhead, with the default number of buffers in brackets:\n");
        overhead(config)?;
        println!("\nThe most write cycles of one transaction, on 16 KiB with 32 B pages:\n");
        cycles(config, &mut rng)?;
        println!("\nWrite cycles of the hottest page per 1,000 transactions, on the same:\n");
        wear(config, buffers, &mut rng)?;
        println!();
    }
    Ok(())
}
