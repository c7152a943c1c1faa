//! A small EEPROM store under the harness, through the driver and the chip model.

use nor_hal::{Crc32c, asynch, blocking};
use nor_sim::{Effect, Fault, Harness, OnChip, Rng, SimEeprom, Stop, Subject, block_on};

/// One number, kept in the older of `copies` pages as a count, the number and a CRC.
#[derive(Debug)]
struct Register {
    page: u32,
    copies: u32,
    is_async: bool,
}

impl Register {
    /// The count and the number of the newest whole copy.
    fn newest(&self, eeprom: &mut SimEeprom) -> Result<(u16, u16), Stop> {
        let mut newest = (0, 0);
        for copy in 0..self.copies {
            let (address, mut bytes) = (copy * self.page, [0; 8]);
            if self.is_async {
                block_on(asynch::Eeprom::read_bytes(eeprom, address, &mut bytes))?
            } else {
                blocking::Eeprom::read_bytes(eeprom, address, &mut bytes)
            }
            .map_err(Stop::failed)?;
            let [a, b, c, d, ..] = bytes;
            let found = (u16::from_le_bytes([a, b]), u16::from_le_bytes([c, d]));
            if bytes[..] == encode(found) && found.0 != u16::MAX {
                newest = newest.max(found);
            }
        }
        Ok(newest)
    }
}

fn encode((count, number): (u16, u16)) -> Vec<u8> {
    let body = [count.to_le_bytes(), number.to_le_bytes()].concat();
    [&body[..], &Crc32c::of(&body).value().to_le_bytes()].concat()
}

impl Subject for Register {
    type Device = SimEeprom;
    type Store = SimEeprom;
    type Op = u16;
    type Model = u16;
    type View = u16;

    fn device(&self) -> SimEeprom {
        SimEeprom::new(2 * self.page, self.page).unwrap()
    }

    fn faults(&self) -> Vec<Fault> {
        vec![Fault::TornPage, Fault::BusError, Fault::Cancellation]
    }

    fn format(&self, eeprom: SimEeprom) -> Result<SimEeprom, Stop> {
        Ok(eeprom)
    }

    fn mount(&self, mut eeprom: SimEeprom) -> Result<SimEeprom, Stop> {
        self.newest(&mut eeprom).map(|_| eeprom)
    }

    fn apply(&self, eeprom: &mut SimEeprom, &number: &u16) -> Result<Effect, Stop> {
        let count = self.newest(eeprom)?.0 + 1;
        let (address, bytes) =
            (u32::from(count) % self.copies * self.page, encode((count, number)));
        if self.is_async {
            block_on(asynch::Eeprom::write_page(eeprom, address, &bytes))?
        } else {
            blocking::Eeprom::write_page(eeprom, address, &bytes)
        }
        .map(|()| Effect::Written)
        .map_err(Stop::failed)
    }

    fn observe(&self, eeprom: &mut SimEeprom) -> Result<u16, Stop> {
        Ok(self.newest(eeprom)?.1)
    }

    fn empty(&self) -> u16 {
        0
    }

    fn generate(&self, _: &u16, rng: &mut Rng) -> u16 {
        rng.u64() as u16
    }

    fn update(&self, model: &mut u16, number: &u16) {
        *model = *number;
    }

    fn compare(&self, model: &u16, view: &u16) -> Result<(), String> {
        if model == view { Ok(()) } else { Err(format!("{view} is not {model}")) }
    }
}

#[test]
fn two_copies_survive_on_every_part() {
    for (page, parts) in [(8, 2), (16, 5), (32, 2), (64, 2), (128, 2), (256, 2)] {
        for (variant, is_async) in
            (0..parts).flat_map(|variant| [(variant, false), (variant, true)])
        {
            let register = Register { page, copies: 2, is_async };
            let subject = OnChip::new(&register, variant).unwrap();
            let tally = Harness::new(variant).with_steps(8).run(&subject);
            let tally = tally.unwrap_or_else(|failure| panic!("{subject:?}\n{failure}"));
            assert_eq!(tally.iter().count(), if is_async { 5 } else { 4 });
        }
    }
}

#[test]
fn one_copy_is_caught() {
    let register = Register { page: 16, copies: 1, is_async: false };
    let failure = Harness::new(1).run(&OnChip::new(&register, 0).unwrap()).unwrap_err();
    assert!(failure.reason.contains("matches no allowed state"), "{failure}");
}
