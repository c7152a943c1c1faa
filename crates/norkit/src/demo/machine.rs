//! A vending machine that has something to say.

use nor_sim::Rng;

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
}

impl Machine {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::new(seed), seconds: 0, credit: 0 }
    }

    /// The next journal line.
    pub fn event(&mut self) -> String {
        self.seconds += self.rng.below(40);
        let (product, price) = PRODUCTS[self.rng.below(PRODUCTS.len())];
        let what = if self.rng.one_in(12) {
            format!("sensor boiler temperature={} state=ready", 88 + self.rng.below(8))
        } else if self.credit >= price {
            let change = std::mem::take(&mut self.credit) - price;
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
