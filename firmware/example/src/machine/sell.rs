//! The machine's work. Each write is atomic in its own store, and there is none across stores.

use core::fmt::Write;

use heapless::String;
use norkv::Transaction;

use super::{Machine, flavor};
use crate::Error;
use crate::layout::{BOOTS, CUPS_LEFT, LAST_PRICE, LAST_SALE, SALES, SYSTEM, TAKINGS};

const FIRST_PRICE: u32 = 100;
const PRICE_RISE: u32 = 5;
const CUPS_IN_A_REFILL: u32 = 50;

/// Turns the number of a sale into a stand-in for the card reader's receipt.
const SCRAMBLE: u128 = 0x9E37_79B9_7F4A_7C15_F39C_C060_5CED_C835;

#[flavor]
impl Machine<'_, '_> {
    pub(super) async fn count_boot(&mut self) -> Result<(), Error> {
        let mut boots = [0; 4];
        self.records.get(SYSTEM, BOOTS, &mut boots).await?;
        let boots = u32::from_le_bytes(boots) + 1;
        Ok(self.records.set(SYSTEM, BOOTS, &boots.to_le_bytes()).await?)
    }

    /// Changes the settings, and gives the new price.
    pub(super) async fn raise_price(&mut self) -> Result<u32, Error> {
        let mut price = FIRST_PRICE.to_le_bytes();
        self.settings.load(&mut price).await?;
        let price = u32::from_le_bytes(price) + PRICE_RISE;
        self.settings.store(&price.to_le_bytes()).await?;
        Ok(price)
    }

    pub(super) async fn counter(&mut self, offset: u32) -> Result<u32, Error> {
        let mut bytes = [0; 4];
        self.counters.read_at(offset, &mut bytes).await?;
        // A page that was never written reads as ones.
        Ok(if nor_hal::is_erased(&bytes) { 0 } else { u32::from_le_bytes(bytes) })
    }

    /// Takes a cup, and notes what it was sold for. Both keys change, or neither does.
    async fn take_cup(&mut self, price: u32) -> Result<(), Error> {
        let mut cups = [0; 4];
        self.state.get(CUPS_LEFT, &mut cups).await?;
        let left = u32::from_le_bytes(cups).checked_sub(1).unwrap_or(CUPS_IN_A_REFILL - 1);

        let mut buffer = [0; 64];
        let mut transaction = Transaction::new(&mut buffer);
        transaction.set(CUPS_LEFT, &left.to_le_bytes()).set(LAST_PRICE, &price.to_le_bytes());
        Ok(self.state.commit(transaction).await?)
    }

    pub(super) async fn sell(&mut self, price: u32) -> Result<(), Error> {
        let sale = self.counter(SALES).await? + 1;
        let takings = self.counter(TAKINGS).await? + price;

        // Both counters change, or neither does.
        let mut transaction = self.counters.begin().await?;
        transaction.write_at(SALES, &sale.to_le_bytes()).await?;
        transaction.write_at(TAKINGS, &takings.to_le_bytes()).await?;
        transaction.commit().await?;

        self.records.set(SYSTEM, LAST_SALE, &sale.to_le_bytes()).await?;

        self.take_cup(price).await?;

        let receipt = SCRAMBLE.wrapping_mul(sale.into());
        let mut line = String::<80>::new();
        write!(line, "sale {sale} at {price} cents, receipt {receipt:x}")?;
        self.journal.append(line.as_bytes()).await?;

        line.clear();
        writeln!(line, "{sale},{price},{receipt:x}")?;
        let mut file = self.files.append("sales.csv").await?;
        file.write_all(line.as_bytes()).await?;
        Ok(file.close().await?)
    }

    /// Erases ahead between customers, so that a sale seldom has to.
    pub(super) async fn idle(&mut self) -> Result<(), Error> {
        self.journal.maintain().await?;
        self.files.maintain().await?;
        self.settings.maintain().await?;
        self.records.maintain().await?;
        self.state.maintain().await?;
        Ok(())
    }
}
