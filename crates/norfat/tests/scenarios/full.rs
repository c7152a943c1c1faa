//! Small volumes, and what happens when they fill up.

use super::*;

/// Replaces files of 100 to 3,000 bytes at random, 1,000 times, and keeps their total just under
/// `percent` of the volume. Returns how many writes were refused.
fn refusals(blocks: u32, percent: usize, seed: u64) -> usize {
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

#[test]
fn the_other_sizes_in_the_guide_reach_the_fill_that_it_gives() {
    for (blocks, percent) in [(8, 16), (32, 60), (256, 75)] {
        assert_eq!(refusals(blocks, percent, 0), 0, "{blocks} blocks");
    }
}

#[test]
fn a_file_is_replaced_through_the_spare_block_and_any_cut_leaves_that_block_free() {
    for skip in 0.. {
        let flash = sectors(8);
        let fs = format(&flash);
        assert_eq!(fill(&fs, "f", 2500), 3);
        fs.write("small", b"shares a block").unwrap();
        arm(&flash, Fault::WeakBits, skip, skip.into());
        let result = fs.write("f0", &noise(9, 3000));
        let was_cut = flash.disarm();
        let fs = reboot(&flash);
        let found = read(&fs, "f0").unwrap();
        assert!(found == noise(9, 3000) || result.is_err() && found == noise(0, 2500));
        (0..9).for_each(|n| fs.write(&format!("f{}", n % 3), &noise(n, 2500)).unwrap());
        assert_eq!(read(&fs, "small").unwrap(), b"shares a block");
        if !was_cut {
            assert!(result.is_ok() && skip > 5);
            break;
        }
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

/// Writes pieces of the same noise to each writer in turn, until all have met `Full`.
fn record_until_full(writers: &mut [Writer<'_>], piece: usize) -> Vec<u8> {
    let data = noise(0, 70_000);
    let mut write = |writer: &mut Writer<'_>| {
        let result = writer.write_all(&data[writer.position() as usize..][..piece]);
        result.inspect_err(|error| assert_eq!(*error, Error::Full)).is_ok()
    };
    while writers.iter_mut().map(&mut write).filter(|&took| took).count() > 0 {}
    data
}

#[test]
fn a_recorder_that_fills_the_volume_keeps_all_that_it_accepted() {
    for seed in 0..120 {
        let mut rng = Rng::new(seed);
        let (count, word) = if seed == 0 { (0, 1) } else { (rng.below(26), 1 << rng.below(6)) };
        let (flash, fs) = match count {
            0 => Some(sectors(16)).map(|flash| (flash.clone(), format(&flash))).unwrap(),
            _ => churned(count, word, &mut rng),
        };
        let mut writer = [fs.append("recording").unwrap()];
        let data = record_until_full(&mut writer, [100, 100, 7, 3000][seed as usize % 4]);
        let [writer] = writer;
        let accepted = writer.position();
        assert!(seed > 0 || accepted > 44_000);
        assert_eq!(writer.close_partial(), Ok(accepted), "seed {seed}");
        assert!(read(&reboot(&flash), "recording").unwrap() == data[..accepted as usize]);
    }
}

#[test]
fn plain_close_after_a_refused_write_keeps_the_old_file() {
    for piece in [100, 5000, 60_000] {
        let fs = format(&sectors(16));
        fs.write("stream", b"old").unwrap();
        let mut writer = fs.create("stream").unwrap();
        while writer.write_all(&vec![1; piece]).is_ok() {}
        assert_eq!(writer.close(), Err(Error::Full));
        assert_eq!(read(&fs, "stream").unwrap(), b"old");
    }
}

#[test]
fn a_writer_that_met_full_goes_on_once_files_are_removed() {
    let fs = format(&sectors(16));
    fs.write("ballast", &[0; 9000]).unwrap();
    let mut writer = [fs.create("recording").unwrap()];
    let data = record_until_full(&mut writer, 100);
    assert_eq!(writer[0].sync(), Err(Error::Full));
    fs.remove("ballast").unwrap();
    writer[0].sync().unwrap();
    assert!(read(&fs, "recording").unwrap() == data[..writer[0].position() as usize]);
}

#[test]
fn recorders_that_compete_for_the_last_block_each_keep_a_prefix() {
    let fs = format(&sectors(16));
    let mut writers = ["a", "b", "c"].map(|name| fs.create(name).unwrap());
    let (data, mut dropped) = (record_until_full(&mut writers, 100), 0);
    for (name, writer) in ["a", "b", "c"].into_iter().zip(writers) {
        let (accepted, kept) = (writer.position(), writer.close_partial().unwrap());
        assert!(accepted - kept <= 256 && read(&fs, name).unwrap() == data[..kept as usize]);
        dropped += accepted - kept;
    }
    assert!(dropped > 0, "the scenario no longer makes them compete");
}
