//! Several open files at once.

use embedded_io::{Read, Seek, SeekFrom, Write};
use nor_sim::block_on;

use super::*;

#[test]
fn a_reader_keeps_its_version_through_replacing_removing_and_churn() {
    let flash = chip(24);
    let fs = format(&flash);
    let empty = fs.stats().unwrap().free;
    fs.write("a", &noise(1, 2500)).unwrap();
    let mut first = fs.open("a").unwrap();
    append(&fs, "a", &noise(2, 1500)).unwrap();
    let mut second = fs.open("a").unwrap();
    for n in 0..1500 {
        fs.write("a", &noise(n, 600)).unwrap();
    }
    fs.remove("a").unwrap();
    let mut found = [0; 4000];
    first.read_exact(&mut found[..2500]).unwrap();
    assert!(found[..2500] == noise(1, 2500) && first.read(&mut found) == Ok(0));
    second.read_exact(&mut found).unwrap();
    assert!(found[..] == [noise(1, 2500), noise(2, 1500)].concat());
    assert!(fs.stats().unwrap().free < empty);
    drop((first, second));
    assert_eq!(fs.stats().unwrap().free, empty);
}

#[test]
fn seeking_reads_the_right_bytes_from_anywhere() {
    let flash =
        SimFlash::new(FlashConfig::new(16 * BLOCK).with_erase_size(BLOCK).with_word_size(32))
            .unwrap();
    let (fs, data) = (format(&flash), noise(1, 3333));
    fs.write("a", &data).unwrap();
    let mut reader = fs.open("a").unwrap();
    for at in (0..3333).rev() {
        let mut byte = [0];
        assert_eq!(Seek::seek(&mut reader, SeekFrom::End(at - 3333)), Ok(at as u64));
        reader.read_exact(&mut byte).unwrap();
        assert_eq!(byte[0], data[at as usize]);
    }
    for to in [SeekFrom::Current(-2), SeekFrom::End(i64::MAX), SeekFrom::Start(u64::MAX)] {
        assert_eq!(reader.seek(to), Err(Error::InvalidSeek));
    }
    reader.seek(SeekFrom::Start(u32::MAX.into())).unwrap();
    assert_eq!(reader.read(&mut [0; 9]), Ok(0));
}

#[test]
fn a_dropped_writer_leaves_the_last_sync_and_gives_its_space_back() {
    let flash = chip(24);
    let fs = format(&flash);
    fs.write("a", b"old").unwrap();
    let mut writer = fs.create("a").unwrap();
    writer.write_all(&noise(1, 1500)).unwrap();
    assert_eq!(read(&fs, "a").unwrap(), b"old");
    writer.flush().unwrap();
    drop(writer);
    let free = fs.stats().unwrap().free;
    for _ in 0..20 {
        fs.append("a").unwrap().write_all(&noise(2, 9000)).unwrap();
    }
    assert_eq!(fs.stats().unwrap().free, free);
    append(&fs, "a", b"end").unwrap();
    assert_eq!(read(&reboot(&flash), "a").unwrap(), [&noise(1, 1500), &b"end"[..]].concat());
}

#[test]
fn interleaved_writers_keep_apart_and_have_their_names_to_themselves() {
    let flash = chip(64);
    let fs = NorFat::format(
        flash.clone(),
        ..,
        Config::new(),
        vec![0; Config::new().memory(64 * BLOCK, BLOCK, 4)],
    )
    .unwrap();
    let names = ["a", "b", "c", "d"];
    let mut writers = names.map(|name| fs.create(name).unwrap());
    for round in 0..200 {
        for (n, writer) in writers.iter_mut().enumerate() {
            writer.write_all(&noise(n, 8000)[round * 40..][..40]).unwrap();
            if round % (n + 1) == 0 {
                writer.sync().unwrap();
            }
        }
    }
    assert_eq!(fs.open("a").err(), Some(Error::TooManyOpen));
    let [a, rest @ ..] = writers;
    rest.into_iter().for_each(|writer| writer.close().unwrap());
    for result in [
        fs.remove("a"),
        fs.rename("a", "x"),
        fs.rename("b", "a"),
        fs.write("a", b""),
        fs.append("a").map(drop),
    ] {
        assert_eq!(result, Err(Error::Busy));
    }
    a.close().unwrap();
    assert!(files(&reboot(&flash)).into_values().eq((0..4).map(|n| noise(n, 8000))));
}

#[test]
fn an_async_writer_goes_on_after_a_fault_at_any_call() {
    use embedded_io_async::Write;
    for (fault, skip) in
        (0..260).flat_map(|skip| [(Fault::BusError, skip), (Fault::Cancellation, skip)])
    {
        let flash = chip(16);
        format(&flash).write("other", b"in the way").unwrap();
        let fs = block_on(norfat::asynch::NorFat::mount(flash.clone(), .., vec![0; 512]))
            .unwrap()
            .unwrap();
        let (mut writer, data) = (block_on(fs.create("a")).unwrap().unwrap(), noise(1, 2600));
        arm(&flash, fault, skip, skip.into());
        for end in [300, 900, 2600] {
            let written = (0..2).any(|_| {
                let rest = &data[writer.position() as usize..end];
                block_on(Write::write_all(&mut writer, rest)) == Ok(Ok(()))
                    && block_on(writer.flush()) == Ok(Ok(()))
            });
            assert!(written, "{fault} {skip}");
        }
        assert_eq!(
            files(&reboot(&flash)),
            [("a".into(), data), ("other".into(), b"in the way".to_vec())].into()
        );
    }
}

#[test]
fn a_transaction_cannot_give_two_files_the_same_blocks() {
    let fs = format(&chip(32));
    fs.write("log", &noise(1, 3000)).unwrap();
    let (before, mut rotate) = (files(&fs), fs.transaction::<2>());
    rotate.rename("log", "old").unwrap();
    rotate.close(fs.append("log").unwrap()).unwrap();
    assert_eq!(rotate.commit(), Err(Error::Busy));
    assert_eq!(files(&fs), before);
}
