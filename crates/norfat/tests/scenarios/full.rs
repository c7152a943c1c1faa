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

/// Streams `len` bytes in pieces of `piece`, and leaves the writer open.
fn stream<'a>(fs: &'a Fs, len: usize, piece: usize) -> Result<Writer<'a>, Error> {
    let mut writer = fs.create("stream")?;
    noise(len, len).chunks(piece).try_for_each(|piece| writer.write_all(piece))?;
    Ok(writer)
}

/// A volume of 64 KiB after churn among `count` files of 100 to 3,000 bytes.
fn churned(count: usize, word: u32, rng: &mut Rng) -> (SimFlash, Fs) {
    let flash = SimFlash::new(FlashConfig::new(64 * 1024).with_word_size(word)).unwrap();
    let fs = format(&flash);
    for n in 0..count + rng.below(40) {
        let file = if n < count { n } else { rng.below(count) };
        let result = fs.write(&format!("file{file}"), &noise(n, rng.within(100..=3000)));
        assert!(matches!(result, Ok(()) | Err(Error::Full)));
    }
    (flash, fs)
}

#[test]
fn a_stream_of_the_reported_free_size_is_accepted() {
    for seed in 0..600 {
        let mut rng = Rng::new(seed);
        let (count, piece) = match seed % 2 {
            0 => (10, 64),
            _ => (rng.within(1..=26), [1, 64, 300, 5000][rng.below(4)]),
        };
        let (_, fs) = churned(count, [1, 1, 8][rng.below(3)], &mut rng);
        let free = fs.stats().unwrap().free as usize;
        let result = stream(&fs, free, piece).and_then(Writer::close);
        assert_eq!(result, Ok(()), "seed {seed}: {free} bytes");
        assert!(read(&fs, "stream").unwrap() == noise(free, free));
    }
}
