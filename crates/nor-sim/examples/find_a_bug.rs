//! Puts a few lines of ordinary storage code through the harness, which shows what a power cut does to them.

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use nor_sim::{Effect, Fault, Harness, Rng, SimFlash, Stop, Subject, TypedFlash};

type Flash = TypedFlash<1, 4, 4096>;

/// One setting, saved by erasing its sector and writing it again.
struct Setting;

impl Subject for Setting {
    type Device = SimFlash;
    type Store = Flash;
    type Op = u32;
    type Model = u32;
    type View = u32;

    fn device(&self) -> SimFlash {
        SimFlash::new(Flash::config(4096)).expect("one whole sector")
    }

    fn faults(&self) -> Vec<Fault> {
        vec![Fault::TornProgram, Fault::TornErase]
    }

    fn format(&self, device: SimFlash) -> Result<Flash, Stop> {
        self.mount(device)
    }

    fn mount(&self, device: SimFlash) -> Result<Flash, Stop> {
        Flash::new(device).ok_or(Stop::Broken("other sizes than the type's".into()))
    }

    fn apply(&self, flash: &mut Flash, value: &u32) -> Result<Effect, Stop> {
        flash.erase(0, 4096).map_err(Stop::failed)?;
        flash.write(0, &value.to_le_bytes()).map_err(Stop::failed)?;
        Ok(Effect::Written)
    }

    fn observe(&self, flash: &mut Flash) -> Result<u32, Stop> {
        let mut bytes = [0; 4];
        flash.read(0, &mut bytes).map_err(Stop::failed)?;
        Ok(u32::from_le_bytes(bytes))
    }

    fn empty(&self) -> u32 {
        u32::MAX
    }

    fn generate(&self, _: &u32, rng: &mut Rng) -> u32 {
        rng.byte().into()
    }

    fn update(&self, model: &mut u32, value: &u32) {
        *model = *value;
    }

    fn compare(&self, model: &u32, view: &u32) -> Result<(), String> {
        if model == view { Ok(()) } else { Err(format!("read {view:#x}, expected {model:#x}")) }
    }
}

fn main() {
    match Harness::new(1).run(&Setting) {
        Ok(tally) => println!("it survived {} power cuts", tally.power_cuts()),
        Err(failure) => println!("{failure}"),
    }
}
