//! Counts boots in a settings store, and loses power in the middle of one save.

use nor_sim::{Device, Fault, Injection, SimError, TypedFlash};
use shadow::{Config, Error, blocking::Shadow};

const CONFIG: Config = Config::new().with_slots(16);

fn boot(flash: &mut TypedFlash<1, 4, 4096>) -> Result<u32, Error<SimError>> {
    let mut settings = Shadow::mount_or_format(flash, .., CONFIG)?;
    let mut boots = [0; 4];
    settings.load(&mut boots)?;
    if settings.fell_back() {
        println!("the last save was damaged, so this is the one before");
    }
    let boots = u32::from_le_bytes(boots) + 1;
    settings.store(&boots.to_le_bytes())?;
    Ok(boots)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut flash = TypedFlash::blank(8192)?;
    for power_up in 0..5 {
        flash.sim().power_cycle(power_up);
        if power_up == 2 {
            flash.sim().arm(Injection { fault: Fault::TornProgram, skip: 0, seed: 1 });
        }
        match boot(&mut flash) {
            Ok(boots) => println!("boot {boots}"),
            Err(error) => println!("{error}"),
        }
    }
    Ok(())
}
