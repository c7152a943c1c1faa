//! A vending machine that has something to say.

use nor_sim::Rng;

use super::board::{COUNTERS_LEN, Entry, Place};

const PRODUCTS: [(&str, u32); 6] = [
    ("espresso", 120),
    ("cappuccino", 180),
    ("hot chocolate", 150),
    ("green tea", 90),
    ("water", 80),
    ("soup", 210),
];

pub struct Machine {
    rng: Rng,
    seconds: usize,
    credit: u32,
    sold: [u32; PRODUCTS.len()],
}

impl Machine {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::new(seed), seconds: 0, credit: 0, sold: [0; PRODUCTS.len()] }
    }

    pub fn next_entry(&mut self) -> Entry {
        match self.rng.below(100) {
            0 => self.file(),
            1 => {
                let (boiler, volume) = (88 + self.rng.below(8), self.rng.below(10));
                Entry::Value(Place::Settings, format!("boiler={boiler} volume={volume}\n").into())
            }
            2 => Entry::Value(Place::Record(1 + self.rng.below(4) as u16), self.rng.bytes(16)),
            3 => self.counters(),
            4 => self.option(),
            _ => Entry::Journal(self.event().into()),
        }
    }

    fn file(&mut self) -> Entry {
        let (name, figures) = match self.rng.one_in(2) {
            true => {
                ("prices.csv", PRODUCTS.map(|(_, price)| price + 10 * self.rng.below(3) as u32))
            }
            false => ("reports/sales.csv", self.sold),
        };
        let line = |((product, _), figure)| format!("{product},{figure}\n");
        let text: String = PRODUCTS.into_iter().zip(figures).map(line).collect();
        Entry::Value(Place::File(name), text.into())
    }

    fn option(&mut self) -> Entry {
        let (name, value) = match self.rng.below(3) {
            0 => ("brightness", format!("{}%", self.rng.below(101))),
            1 => ("opens", format!("{:02}:{:02}", 5 + self.rng.below(4), self.rng.below(60))),
            _ => ("server", format!("depot-{}.example", self.rng.below(100))),
        };
        Entry::Value(Place::Option(name), value.into())
    }

    /// The sales of each product, and on another page the takings, which must agree with them.
    fn counters(&self) -> Entry {
        let takings: u32 = PRODUCTS.iter().zip(self.sold).map(|((_, price), n)| price * n).sum();
        let mut bytes: Vec<u8> = self.sold.iter().flat_map(|count| count.to_le_bytes()).collect();
        bytes.resize(COUNTERS_LEN - 4, 0);
        bytes.extend(takings.to_le_bytes());
        Entry::Value(Place::Counters, bytes)
    }

    fn event(&mut self) -> String {
        self.seconds += self.rng.below(40);
        let choice = self.rng.below(PRODUCTS.len());
        let (product, price) = PRODUCTS[choice];
        let what = if self.rng.one_in(12) {
            format!("sensor boiler temperature={} state=ready", 88 + self.rng.below(8))
        } else if self.credit >= price {
            let change = std::mem::take(&mut self.credit) - price;
            self.sold[choice] += 1;
            format!("sale product=\"{product}\" price={price} change={change} result=dispensed")
        } else {
            let coin = [10, 20, 50, 100][self.rng.below(4)];
            self.credit += coin;
            format!("payment device=coin-acceptor value={coin} credit={}", self.credit)
        };
        let (minutes, second) = (self.seconds / 60, self.seconds % 60);
        format!(
            "day {} {:02}:{:02}:{second:02} {what}",
            minutes / 1440 + 1,
            minutes / 60 % 24,
            minutes % 60
        )
    }
}
