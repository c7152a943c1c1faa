//! Moves money between two accounts while the power keeps failing.

use nor_sim::{Device, Fault, Injection, SimEeprom, SimError};
use txeeprom::{Config, Error, FormatVersion, blocking::TxEeprom};

const CONFIG: Config = Config::new().with_format_version(FormatVersion::V2);
const MEMORY: usize = CONFIG.memory(32);

type Store = TxEeprom<SimEeprom, [u8; MEMORY]>;

/// Where the two balances lie, in different pages.
const ACCOUNTS: [u32; 2] = [0, 4000];

fn boot(eeprom: &SimEeprom) -> Result<Store, Error<SimError>> {
    Store::mount_or_format(eeprom.clone(), .., CONFIG, [0; MEMORY])
}

fn balances(store: &mut Store) -> Result<[i32; 2], Error<SimError>> {
    let mut bytes = [[0; 4]; 2];
    for (offset, bytes) in ACCOUNTS.into_iter().zip(&mut bytes) {
        store.read_at(offset, bytes)?;
    }
    Ok(bytes.map(i32::from_le_bytes))
}

fn set(store: &mut Store, balances: [i32; 2]) -> Result<(), Error<SimError>> {
    let mut transaction = store.begin()?;
    for (offset, balance) in ACCOUNTS.into_iter().zip(balances) {
        transaction.write_at(offset, &balance.to_le_bytes())?;
    }
    transaction.commit()
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let eeprom = SimEeprom::new(16 * 1024, 32).ok_or("no such device")?;
    set(&mut boot(&eeprom)?, [1000, 0])?;
    for cut in 0..10 {
        let mut store = boot(&eeprom)?;
        let found = store.check()?.condition;
        store.cleanup()?;
        let [from, to] = balances(&mut store)?;
        println!("{found:<20} {from:>4} + {to:>2} = {}", from + to);
        assert_eq!(from + to, 1000);

        eeprom.arm(Injection { fault: Fault::TornPage, skip: cut, seed: cut.into() });
        let _ = set(&mut store, [from - 10, to + 10]);
        eeprom.disarm();
        eeprom.power_cycle(0);
    }
    Ok(())
}
