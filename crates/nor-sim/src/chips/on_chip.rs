//! Puts a store's adapter on a driver and a chip model.

use std::fmt::{self, Debug};

use nor_hal::blocking::{Eeprom, Flash};
use nor_hal::eeprom24::Part;
use nor_hal::spi_nor::Config;

use super::{Eeprom24Chip, SpiModel, SpiNorChip};
use crate::{Device, Effect, Fault, Rng, SimEeprom, SimFlash, Stop, Subject};

/// A simulated device that a driver and a chip model can stand in front of.
pub trait Drivable: Device {
    /// The fault of the device itself that a cut in a command is most like.
    const TORN: Fault;

    /// A handle to this device through chip number `variant`, and that set-up in
    /// words. `None` if no chip has its sizes.
    fn on_chip(self, variant: u64) -> Option<(Self, String)>;
}

/// Where `len` bytes start if they are to lie across `edge`, in whole `unit`s.
fn start_across(edge: u32, len: u32, unit: u32) -> u32 {
    edge.saturating_sub(len / 2 / unit * unit)
}

/// The sectors must be of 4 KiB. The variants take each [`SpiModel`] in turn, and
/// vary the driver's options. In a large chip the cells lie across the 16 MiB line.
impl Drivable for SimFlash {
    const TORN: Fault = Fault::TornProgram;

    fn on_chip(self, variant: u64) -> Option<(Self, String)> {
        let geometry = Some(self.geometry()).filter(|geometry| geometry.erase_size == 4096)?;
        let model = SpiModel::ALL[(variant % SpiModel::ALL.len() as u64) as usize];
        let base =
            if model.is_large() { start_across(16 << 20, geometry.capacity, 4096) } else { 0 };
        let mut rng = Rng::from_parts(&[variant]);
        let [fast_read, flags, sleepy, protected] = [(); 4].map(|()| rng.one_in(2));
        let chip = SpiNorChip::at(model, self, base)?;
        chip.set_status([if protected { model.protect_bits() } else { 0 }, 0, 0]);
        let config = Config::new().with_fast_read(fast_read).with_failure_flags(flags);
        let words =
            format!("{model:?} at {base:#x}, sleepy: {sleepy}, protected: {protected}, {config:?}");
        Some((chip.driven(config, sleepy), words))
    }
}

/// The page size must be a power of two up to 256. The variants take in turn each
/// listed part that has it and is large enough, with the cells across a block edge.
impl Drivable for SimEeprom {
    const TORN: Fault = Fault::TornPage;

    fn on_chip(self, variant: u64) -> Option<(Self, String)> {
        use Part as P;
        let (page, len) = (self.geometry().page_size, self.geometry().capacity);
        if !page.is_power_of_two() || page > 256 || len > 256 << 10 {
            return None;
        }
        let mut parts = vec![P::C01, P::C02, P::M24C01, P::M24C02, P::C04, P::C08, P::C16, P::C32];
        parts.extend([P::C64, P::C128, P::C256, P::C512, P::CM01, P::LC1025, P::CM02]);
        parts.retain(|part| part.geometry().page_size == page && part.geometry().capacity >= len);
        let part = parts.get(variant as usize % parts.len().max(1)).copied();
        let part = part.unwrap_or(Part::new(len.next_power_of_two(), page));
        let base = start_across(part.geometry().capacity / 2, len, page);
        let base = base.min(part.geometry().capacity - len);
        let chip = Eeprom24Chip::at(part, 0x50, self, base)?;
        Some((chip.driven(), format!("{part:?} at {base:#x}")))
    }
}

/// A [`Subject`] whose device is reached through `nor_hal`'s driver and a chip model.
///
/// The subject needs no change. It meets its own faults, less ECC faults, which these chips
/// lack, and dead sectors, which here are worn ones that the chip reports. It also meets [`Fault::BUS`]. Bus errors and cancellation strike
/// single transfers. Its model is told of a cut in a command as of a torn write.
pub struct OnChip<'a, S> {
    subject: &'a S,
    variant: u64,
    words: String,
}

impl<'a, S: Subject<Device: Drivable>> OnChip<'a, S> {
    /// `subject` on chip number `variant`, or `None` if no chip has its device's sizes.
    pub fn new(subject: &'a S, variant: u64) -> Option<Self> {
        let (_, words) = subject.device().on_chip(variant)?;
        Some(Self { subject, variant, words })
    }
}

/// The fault that a model is told of in place of `fault`.
fn on_cells<D: Drivable>(fault: Fault) -> Fault {
    if Fault::BUS.contains(&fault) { D::TORN } else { fault }
}

impl<S: Debug> Debug for OnChip<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} on {}", self.subject, self.words)
    }
}

impl<S: Subject<Device: Drivable>> Subject for OnChip<'_, S> {
    type Device = S::Device;
    type Store = S::Store;
    type Op = S::Op;
    type Model = S::Model;
    type View = S::View;

    fn device(&self) -> S::Device {
        self.subject.device().on_chip(self.variant).expect("`new` found that it fits").0
    }

    fn faults(&self) -> Vec<Fault> {
        let mut faults = self.subject.faults();
        faults.retain(|&fault| fault != Fault::EccRead && fault != Fault::DeadSector);
        faults.extend(Fault::BUS);
        faults
    }

    fn format(&self, device: S::Device) -> Result<S::Store, Stop> {
        self.subject.format(device)
    }

    fn mount(&self, device: S::Device) -> Result<S::Store, Stop> {
        self.subject.mount(device)
    }

    fn apply(&self, store: &mut S::Store, op: &S::Op) -> Result<Effect, Stop> {
        self.subject.apply(store, op)
    }

    fn observe(&self, store: &mut S::Store) -> Result<S::View, Stop> {
        self.subject.observe(store)
    }

    fn empty(&self) -> S::Model {
        self.subject.empty()
    }

    fn generate(&self, model: &S::Model, rng: &mut Rng) -> S::Op {
        self.subject.generate(model, rng)
    }

    fn update(&self, model: &mut S::Model, op: &S::Op) {
        self.subject.update(model, op);
    }

    fn compare(&self, model: &S::Model, view: &S::View) -> Result<(), String> {
        self.subject.compare(model, view)
    }

    fn may_refuse(&self, model: &S::Model, op: &S::Op) -> bool {
        self.subject.may_refuse(model, op)
    }

    fn note_fault(&self, model: &mut S::Model, op: &S::Op, fault: Fault) {
        self.subject.note_fault(model, op, on_cells::<S::Device>(fault));
    }

    fn note_fault_in_open(&self, model: &mut S::Model, fault: Fault) {
        self.subject.note_fault_in_open(model, on_cells::<S::Device>(fault));
    }

    fn note_boot(&self, model: &mut S::Model) {
        self.subject.note_boot(model);
    }

    fn formats_atomically(&self) -> bool {
        self.subject.formats_atomically()
    }

    fn after_format(&self, model: &S::Model) -> S::Model {
        self.subject.after_format(model)
    }

    fn may_wear_out(&self, model: &S::Model, op: &S::Op, bad_sectors: u32) -> bool {
        self.subject.may_wear_out(model, op, bad_sectors)
    }

    fn may_apply_when_worn(&self, op: &S::Op) -> bool {
        self.subject.may_apply_when_worn(op)
    }

    fn salvage(
        &self,
        model: &S::Model,
        seen: Result<&S::View, &Stop>,
    ) -> Result<Option<S::Model>, String> {
        self.subject.salvage(model, seen)
    }
}
