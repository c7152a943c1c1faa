//! Prints the tables of overhead, write cycles and wear in `docs/txeeprom.md`.

use std::error::Error;

use nor_sim::{Device, Rng, SimEeprom};
use txeeprom::{Config, blocking::TxEeprom};

type Store = TxEeprom<SimEeprom, Vec<u8>>;
type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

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

fn overhead() -> Result {
    println!("| Part | 8 B pages | 16 B | 32 B | 64 B | 128 B | 256 B |\n{}|", "|---".repeat(7));
    for size in (8..=18).map(|shift| 1 << shift) {
        let (count, unit) = if size < 1024 { (size, "B") } else { (size / 1024, "KiB") };
        print!("| {count} {unit} |");
        for page_size in PAGE_SIZES {
            let Ok((_, mut store)) = format(size, page_size, Config::new()) else {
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

fn cycles(rng: &mut Rng) -> Result {
    println!("| Pages | Under one check page | Each under its own |\n|---|---|---|");
    let (eeprom, mut store) = format(16 << 10, 32, Config::new())?;
    for count in 1..=5 {
        print!("| {count} |");
        for stride in [1, 20] {
            let before = eeprom.mutations();
            commit(&mut store, (0..count).map(|n| n * stride), rng)?;
            print!(" {} |", eeprom.mutations() - before);
        }
        println!();
    }
    Ok(())
}

fn wear(rng: &mut Rng) -> Result {
    println!("| Buffers | Overhead | One random page | Three random pages | Always page 0 |");
    println!("{}|", "|---".repeat(5));
    for buffers in [4, 6, 8, 16, 32] {
        let config = Config::new().with_buffers(buffers);
        let overhead = format(16 << 10, 32, config)?.1.stats()?.overhead();
        print!("| {buffers} | {:.2}% |", 100.0 * f64::from(overhead) / f64::from(16 << 10));
        for (count, spread) in [(1, true), (3, true), (1, false)] {
            let (eeprom, mut store) = format(16 << 10, 32, config)?;
            let (before, choices) = (eeprom.wear(), if spread { store.pages() } else { 1 });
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
    println!("Overhead, with the default number of buffers in brackets:\n");
    overhead()?;
    println!("\nWrite cycles of one transaction, on 16 KiB with 32 B pages:\n");
    cycles(&mut rng)?;
    println!("\nWrite cycles of the hottest page per 1,000 transactions, on the same:\n");
    wear(&mut rng)
}
