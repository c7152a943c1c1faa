//! The application: an interrupt takes coins, and a task sells drinks.

use embassy_sync::blocking_mutex::raw::CriticalSectionRawMutex;
use embassy_sync::signal::Signal;

use crate::rig;

#[derive(defmt::Format)]
enum Drink {
    Tea,
    Coffee,
}

static MENU: [Drink; 2] = [Drink::Tea, Drink::Coffee];
static COIN: Signal<CriticalSectionRawMutex, ()> = Signal::new();

/// The coin slot.
#[cortex_m_rt::exception]
fn PendSV() {
    defmt::info!("interrupt: coin of {} cents", 50u8);
    COIN.signal(());
}

#[embassy_executor::task]
pub async fn sell() {
    defmt::info!("open, with {} drinks", MENU.len());
    #[allow(clippy::needless_range_loop, reason = "this is the bug that the log will show")]
    for button in 0.. {
        rig::insert_coin();
        COIN.wait().await;
        if button >= MENU.len() {
            defmt::warn!("button {} is not on the menu", button);
            rig::crash_as_asked().await;
        }
        defmt::info!("sold {}", MENU[button]);
    }
}
