//! Small volumes, and what happens when they fill up.

use super::*;

/// Replaces files of 100 to 3,000 bytes at random, 1,000 times, and keeps their total just under
/// `percent` of the volume. Returns how many writes were refused.
pub fn refusals(blocks: u32, percent: usize, seed: u64) -> usize {
    let (fs, mut rng) = (format(&sectors(blocks)), Rng::new(seed));
    let limit = blocks as usize * 4096 * percent / 100;
    let (mut lens, mut refused, mut replaced) = (vec![0; limit / 1550], 0, 0);
    while replaced < lens.len() + 1000 {
        let file = if replaced < lens.len() { replaced } else { rng.below(lens.len()) };
        let len = rng.within(100..=3000).min(limit - (lens.iter().sum::<usize>() - lens[file]));
        match fs.write(&format!("file{file}"), &noise(replaced, len)) {
            Err(Error::Full) => refused += 1,
            other => lens[file] = other.map(|()| len).unwrap(),
        }
        replaced += 1;
    }
    assert_eq!(files(&fs).values().map(Vec::len).sum::<usize>(), lens.iter().sum());
    refused
}

#[test]
fn small_volumes_are_not_full_at_half_and_two_thirds() {
    for seed in 0..8 {
        assert_eq!((refusals(16, 50, seed), refusals(64, 66, seed)), (0, 0), "seed {seed}");
    }
}
