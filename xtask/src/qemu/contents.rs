//! What the example's stores should hold, worked out without them.

use std::collections::BTreeMap;

use anyhow::{bail, ensure};

const SALES_PER_BOOT: u32 = 120;
const FIRST_PRICE: u32 = 100;
const PRICE_RISE: u32 = 5;
const CUPS_IN_A_REFILL: u32 = 50;
const SCRAMBLE: u128 = 0x9E37_79B9_7F4A_7C15_F39C_C060_5CED_C835;

/// A file id and a key.
type RecordName = (u16, u16);
const BOOTS: RecordName = (1, 1);
const LAST_SALE: RecordName = (1, 2);

/// Keys of the state, as `norkit kv` takes them.
const LAST_PRICE: &str = "last-price";
const CUPS_LEFT: &str = "1";

/// Offsets in the EEPROM's store.
pub const SALES: u32 = 0;
pub const TAKINGS: u32 = 64;

#[derive(Default)]
pub struct Contents {
    pub journal: Vec<String>,
    pub files: BTreeMap<String, Vec<u8>>,
    pub price: Option<u32>,
    pub records: BTreeMap<RecordName, u32>,
    pub state: BTreeMap<String, u32>,
    pub counters: BTreeMap<u32, u32>,
    /// How many of the journal's lines are gone.
    pub overwritten: usize,
}

impl Contents {
    /// A machine that was set up on a PC.
    pub fn factory() -> Self {
        let logo = (0..20_000u32).map(|index| (index * index / 7) as u8).collect();
        Self {
            journal: (0..200).map(|slot| format!("factory test of slot {slot} passed")).collect(),
            files: [
                ("art/logo".into(), logo),
                ("sales.csv".into(), b"sale,cents,receipt\n".into()),
            ]
            .into(),
            price: Some(240),
            records: [(BOOTS, 17), ((0x1234, 7), 0xC0FF_EE42)].into(),
            state: [(CUPS_LEFT.into(), 12), ("serial".into(), 0x0042_FFFF)].into(),
            counters: [(SALES, 9000), (TAKINGS, 1_234_567)].into(),
            overwritten: 0,
        }
    }

    /// Does what the firmware does in one boot.
    pub fn add_one_boot(&mut self) {
        *self.records.entry(BOOTS).or_default() += 1;
        let price = *self.price.insert(self.price.unwrap_or(FIRST_PRICE) + PRICE_RISE);
        for _ in 0..SALES_PER_BOOT {
            let (sale, takings) = (self.counter(SALES) + 1, self.counter(TAKINGS) + price);
            self.counters.extend([(SALES, sale), (TAKINGS, takings)]);
            self.records.insert(LAST_SALE, sale);
            let cups = self.state.entry(CUPS_LEFT.into()).or_default();
            *cups = cups.checked_sub(1).unwrap_or(CUPS_IN_A_REFILL - 1);
            self.state.insert(LAST_PRICE.into(), price);
            let receipt = SCRAMBLE.wrapping_mul(sale.into());
            self.journal.push(format!("sale {sale} at {price} cents, receipt {receipt:x}"));
            let file = self.files.entry("sales.csv".into()).or_default();
            file.extend(format!("{sale},{price},{receipt:x}\n").bytes());
        }
    }

    fn counter(&self, offset: u32) -> u32 {
        self.counters.get(&offset).copied().unwrap_or(0)
    }

    /// Drops as many old lines as the ring has. It has room for more than one boot's.
    pub fn drop_overwritten(&mut self, found: &Self) -> anyhow::Result<()> {
        let kept = found.journal.len();
        ensure!(kept >= SALES_PER_BOOT as usize, "the journal has only {kept} lines");
        self.overwritten += self.journal.drain(..self.journal.len().saturating_sub(kept)).len();
        Ok(())
    }

    pub fn has_wrapped(&self) -> bool {
        self.overwritten > 0
    }

    /// The lines that the firmware prints for these contents.
    fn listing(&self) -> Vec<String> {
        let mut lines = Vec::new();
        let mut add =
            |label: &str, bytes: &[u8]| lines.push(format!("{label} {}", bytes.escape_ascii()));
        self.journal.iter().for_each(|line| add("journal", line.as_bytes()));
        for (name, bytes) in &self.files {
            add(&format!("file:{name}"), bytes);
        }
        self.price.iter().for_each(|price| add("settings", &price.to_le_bytes()));
        for ((file, key), value) in &self.records {
            add(&format!("record:{file}:{key}"), &value.to_le_bytes());
        }
        for (key, value) in &self.state {
            add(&format!("state:{key}"), &value.to_le_bytes());
        }
        for offset in [SALES, TAKINGS] {
            add(&format!("counter:{offset}"), &self.counter(offset).to_le_bytes());
        }
        lines
    }

    pub fn compare(&self, found: &Self) -> anyhow::Result<()> {
        self.compare_listing(&found.listing())
    }

    /// Order counts within a label, but files, records and keys may come in any order.
    pub fn compare_listing(&self, found: &[impl AsRef<str>]) -> anyhow::Result<()> {
        let (expected, found) = (self.listing(), by_label(found));
        let expected = by_label(&expected);
        for (label, lines) in &expected {
            let other = found.get(label).map_or("nothing", String::as_str);
            if lines != other {
                let same = lines.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
                let [lines, other] = [lines, other].map(|text| text.get(same..).unwrap_or(text));
                bail!(
                    "{label} differs after {same} characters: {other:.60} in place of {lines:.60}"
                );
            }
        }
        ensure!(found.len() == expected.len(), "there is too much: {:?}", found.keys());
        Ok(())
    }
}

/// The text under each label. A file's pieces are joined, since a read may stop anywhere.
fn by_label(lines: &[impl AsRef<str>]) -> BTreeMap<&str, String> {
    let mut texts = BTreeMap::<_, String>::new();
    for line in lines.iter().map(AsRef::as_ref) {
        let (label, text) = line.split_once(' ').unwrap_or((line, ""));
        let end = if label.starts_with("file:") { "" } else { "\n" };
        texts.entry(label).or_default().extend([text, end]);
    }
    texts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_changed_or_extra_line_is_noticed() {
        let contents = Contents::factory();
        let listing = contents.listing();
        contents.compare_listing(&listing).unwrap();
        for index in 0..listing.len() {
            let (mut missing, mut changed) = (listing.clone(), listing.clone());
            missing.remove(index);
            changed[index].push('x');
            assert!(contents.compare_listing(&missing).is_err());
            assert!(contents.compare_listing(&changed).is_err());
        }
        assert!(contents.compare_listing(&[listing, vec!["file:new x".into()]].concat()).is_err());
    }
}
