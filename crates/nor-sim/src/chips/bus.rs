//! The bus between the MCU and a chip model. It keeps the time and injects bus faults.

use std::cell::RefCell;
use std::rc::Rc;

use crate::injector::{Access, Caller, Injector, Interrupt, awaited};
use crate::{Fault, Rng};

pub(super) struct Bus {
    pub now_ns: u64,
    /// It counts as powered while the MCU is running.
    pub injector: Injector,
    /// Whether the MCU is down while the chip is not.
    pub in_reset: bool,
}

/// How far one bus transaction gets, and which fault strikes it.
#[derive(Clone, Copy)]
pub(super) struct TransferPlan {
    pub fault: Option<Fault>,
    /// How many of its bytes are clocked.
    pub bytes: usize,
    /// Decides whatever else the fault leaves open.
    pub seed: u64,
}

impl Bus {
    pub fn shared() -> Rc<RefCell<Self>> {
        Rc::new(RefCell::new(Self { now_ns: 0, injector: Injector::new(), in_reset: false }))
    }

    /// Begins a transaction of `len` bytes.
    pub fn begin(
        &mut self,
        caller: Caller,
        access: Access,
        len: usize,
    ) -> Result<TransferPlan, Interrupt> {
        self.injector.admit(0, 0, 0..0)?;
        let Some(fault) = self.injector.strike(caller, access) else {
            return Ok(TransferPlan { fault: None, bytes: len, seed: 0 });
        };
        self.in_reset = fault == Fault::McuReset;
        let rng = &mut self.injector.rng;
        let bytes = if rng.one_in(3) { len } else { rng.within(0..=len) };
        Ok(TransferPlan { fault: Some(fault), bytes, seed: rng.u64() })
    }

    /// Boots the MCU, and tells whether the chip kept its power. After a reset it mostly does.
    pub fn boot(&mut self, seed: u64) -> bool {
        self.injector.powered = true;
        std::mem::take(&mut self.in_reset) && !Rng::new(seed).one_in(4)
    }
}

/// A blocking and async `DelayNs` that moves a chip model's clock on, and takes no real time.
#[derive(Clone)]
pub struct SimDelay(pub(super) Rc<RefCell<Bus>>);

impl embedded_hal::delay::DelayNs for SimDelay {
    fn delay_ns(&mut self, ns: u32) {
        self.0.borrow_mut().now_ns += u64::from(ns);
    }
}

impl embedded_hal_async::delay::DelayNs for SimDelay {
    async fn delay_ns(&mut self, ns: u32) {
        let outcome = {
            let bus = &mut *self.0.borrow_mut();
            bus.now_ns += u64::from(ns);
            let fault = bus.injector.strike(Caller::Async, Access::Delay);
            bus.injector.conclude(fault)
        };
        // Only cancellation strikes a delay, and it does not return.
        let _ = awaited(outcome).await;
    }
}

/// Implements the clock and `Device` for a chip model. The model's state must have `bus` and
/// `cells`, and the methods `reset`, `finish_work` and `cut_power`.
macro_rules! chip_device {
    ($chip:ident, $snapshot:ty) => {
        impl $chip {
            /// The delay to give the driver. With any other the chip stays busy.
            pub fn delay(&self) -> $crate::SimDelay {
                $crate::chips::bus::SimDelay(self.0.borrow().bus.clone())
            }

            /// The time that transfers and delays have taken.
            pub fn elapsed(&self) -> std::time::Duration {
                std::time::Duration::from_nanos(self.0.borrow().bus.borrow().now_ns)
            }
        }

        /// After [`Fault::McuReset`]($crate::Fault::McuReset), `power_cycle` boots the
        /// MCU alone for three seeds in four. Otherwise it tears any work in progress.
        impl $crate::Device for $chip {
            type Snapshot = $snapshot;

            fn snapshot(&self) -> $snapshot {
                self.0.borrow().cells.snapshot()
            }

            fn restore(&self, snapshot: &$snapshot) {
                let state = &mut *self.0.borrow_mut();
                state.cells.restore(snapshot);
                state.reset();
                let bus = &mut *state.bus.borrow_mut();
                (bus.injector, bus.in_reset) = ($crate::injector::Injector::new(), false);
            }

            fn arm(&self, injection: $crate::Injection) {
                use $crate::Fault::{BusError, Cancellation, CommandCut, McuReset};
                self.disarm();
                let state = &mut *self.0.borrow_mut();
                if matches!(injection.fault, BusError | Cancellation | CommandCut | McuReset) {
                    state.bus.borrow_mut().injector.arm(injection);
                } else {
                    // The fault is meant for work to come. A broken rule is remembered anyway.
                    let _ = state.finish_work();
                    state.cells.arm(injection);
                }
            }

            fn disarm(&self) -> bool {
                let state = self.0.borrow();
                let on_the_bus = state.bus.borrow_mut().injector.disarm();
                state.cells.disarm() || on_the_bus
            }

            fn power_cycle(&self, seed: u64) {
                let state = &mut *self.0.borrow_mut();
                let kept_power = state.bus.borrow_mut().boot(seed);
                if !kept_power || !state.cells.is_powered() {
                    state.cut_power(seed);
                    state.cells.power_cycle(seed);
                }
            }

            fn violation(&self) -> Option<$crate::Violation> {
                self.0.borrow().cells.violation()
            }

            fn mutations(&self) -> u64 {
                self.0.borrow().cells.mutations()
            }

            fn limit_calls(&self, calls: u64) {
                let state = self.0.borrow();
                state.cells.limit_calls(calls);
                // A driver makes several transfers for each call to the cells.
                state.bus.borrow_mut().injector.calls_left = calls.saturating_mul(16);
            }

            fn trouble(&self) -> $crate::Trouble {
                self.0.borrow().cells.trouble()
            }

            fn end_sag(&self) {
                self.0.borrow().cells.end_sag();
            }
        }
    };
}
