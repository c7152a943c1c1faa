//! Waiting, by counting cycles.

/// At 200 MHz.
const NS_PER_CYCLE: u32 = 5;

/// A busy wait.
#[derive(Clone, Copy)]
pub struct Delay;

impl embedded_hal::delay::DelayNs for Delay {
    fn delay_ns(&mut self, ns: u32) {
        cortex_m::asm::delay(ns.div_ceil(NS_PER_CYCLE));
    }
}

impl embedded_hal_async::delay::DelayNs for Delay {
    async fn delay_ns(&mut self, ns: u32) {
        embassy_futures::yield_now().await;
        embedded_hal::delay::DelayNs::delay_ns(self, ns);
    }
}
