//! Changing a file in place.

use norfat::SeekFrom;

use super::*;

type Editor<'a> = norfat::blocking::Editor<'a, SimFlash, Vec<u8>>;
type Reader<'a> = norfat::blocking::Reader<'a, SimFlash, Vec<u8>>;

/// Goes through `embedded-io`, as generic code would.
fn write_at<E>(file: &mut E, at: usize, data: &[u8]) -> Result<(), E::Error>
where
    E: embedded_io::Write + embedded_io::Seek,
{
    file.seek(SeekFrom::Start(at as u64))?;
    file.write_all(data)
}

fn patched(mut file: Vec<u8>, at: usize, data: &[u8]) -> Vec<u8> {
    if !data.is_empty() {
        file.resize(file.len().max(at + data.len()), 0);
        file[at..][..data.len()].copy_from_slice(data);
    }
    file
}

fn read_all(reader: &mut Reader<'_>) -> Vec<u8> {
    let mut data = vec![0; reader.metadata().len as usize];
    embedded_io::Read::read_exact(reader, &mut data).unwrap();
    data
}

#[test]
fn changes_show_only_at_sync_and_dropping_the_editor_undoes_the_rest() {
    let flash = chip(32);
    let fs = format(&flash);
    fs.write("a", &noise(0, 5000)).unwrap();
    let mut editor = fs.edit("a").unwrap();
    write_at(&mut editor, 3000, b"first").unwrap();
    assert_eq!((editor.position(), editor.len()), (3005, 5000));
    assert!(read(&fs, "a").unwrap() == noise(0, 5000));
    assert_eq!((fs.remove("a"), fs.truncate("a", 0)), (Err(Error::Busy), Err(Error::Busy)));
    editor.sync().unwrap();
    write_at(&mut editor, 100, &[7; 2500]).unwrap();
    editor.truncate(10).unwrap();
    assert_eq!(editor.seek(SeekFrom::End(-11)), Err(Error::InvalidSeek));
    drop(editor);
    let expected = patched(noise(0, 5000), 3000, b"first");
    assert!(read(&fs, "a").unwrap() == expected && read(&reboot(&flash), "a").unwrap() == expected);
    assert_eq!(fs.truncate("missing", 0), Err(Error::NotFound));
}

#[test]
fn the_blocks_before_the_first_change_are_kept_and_truncating_copies_nothing() {
    let flash = sectors(48);
    let fs = format(&flash);
    // There is no room for a second copy of this file.
    fs.write("a", &noise(0, 100 * 1024)).unwrap();
    let (before, mut editor) = (flash.counters(), fs.edit("a").unwrap());
    write_at(&mut editor, 90 * 1024, b"sixteen bytes!!!").unwrap();
    editor.close().unwrap();
    assert_eq!((flash.counters() - before).erases, 3);
    assert!(
        read(&fs, "a").unwrap() == patched(noise(0, 100 * 1024), 90 * 1024, b"sixteen bytes!!!")
    );

    let before = flash.counters();
    fs.truncate("a", 50 * 1024).unwrap();
    let cost = flash.counters() - before;
    assert!(cost.erases == 0 && cost.bytes_programmed < 200, "{cost:?}");
    assert!(read(&reboot(&flash), "a").unwrap() == noise(0, 100 * 1024)[..50 * 1024]);
}

#[test]
fn truncating_frees_space_on_a_volume_that_takes_not_even_an_empty_file() {
    let fs = format(&chip(32));
    fs.write("a", &noise(0, 15_000)).unwrap();
    fill(&fs, "b", 200);
    fill(&fs, "c", 0);
    fs.truncate("a", 5000).unwrap();
    fs.write("d", &noise(1, 4000)).unwrap();
    assert!(read(&fs, "a").unwrap() == noise(0, 15_000)[..5000]);
}

#[test]
fn an_edit_that_does_not_fit_changes_nothing_until_the_caller_says_what_to_keep() {
    let fs = format(&chip(16));
    fs.write("a", b"old").unwrap();
    let mut editor = fs.edit("a").unwrap();
    editor.write_all(b"new").unwrap();
    assert_eq!(write_at(&mut editor, u32::MAX as usize, b"far"), Err(Error::Full));
    assert_eq!((editor.sync(), editor.len()), (Err(Error::Full), 3));
    assert_eq!(read(&fs, "a").unwrap(), b"old");
    editor.truncate(3).and_then(|()| editor.close()).unwrap();
    assert_eq!(fs.truncate("a", u32::MAX), Err(Error::Full));
    assert_eq!(read(&fs, "a").unwrap(), b"new");
}

#[test]
fn damage_is_reported_and_not_given_a_new_checksum() {
    let flash = chip(32);
    let (fs, data) = (format(&flash), noise(0, 3000));
    fs.write("a", &data).unwrap();
    let at = flash.image().windows(16).position(|bytes| *bytes == data[2032..2048]).unwrap();
    flash.flip(at as u32, 1);
    let mut editor = fs.edit("a").unwrap();
    editor.write_all(b"new").unwrap();
    assert_eq!(editor.close(), Err(Error::Damaged { offset: at as u32 }));
    fs.truncate("a", 2032).unwrap();
    assert!(read(&fs, "a").unwrap() == data[..2032]);
}

#[test]
fn an_edit_joins_a_transaction_unless_a_reader_comes_between() {
    let fs = format(&chip(32));
    fs.write("a", &noise(0, 4000)).unwrap();
    for is_read in [true, false] {
        let (mut update, mut editor) = (fs.transaction::<2>(), fs.edit("a").unwrap());
        write_at(&mut editor, 2000, b"new").unwrap();
        update.close_editor(editor).and_then(|()| update.write("b", b"too")).unwrap();
        let reader = is_read.then(|| fs.open("a").unwrap());
        assert_eq!(update.commit(), if is_read { Err(Error::Busy) } else { Ok(()) });
        assert!(reader.is_none_or(|mut reader| read_all(&mut reader) == noise(0, 4000)));
        assert_eq!(fs.exists("b"), Ok(!is_read));
    }
    assert!(read(&fs, "a").unwrap() == patched(noise(0, 4000), 2000, b"new"));
}

/// One random change to `editor`, and to `file` as far as the editor took it.
fn change(editor: &mut Editor<'_>, file: &mut Vec<u8>, rng: &mut Rng) -> Result<(), Error> {
    let at = if rng.one_in(3) { rng.below(12) * 508 + rng.below(2) } else { rng.below(6000) };
    if rng.one_in(4) {
        return editor.truncate(at as u32).map(|()| file.resize(at, 0));
    }
    let len = [1, 16, 700][rng.below(3)];
    let data = rng.bytes(len);
    let result = write_at(editor, at, &data);
    *file = patched(std::mem::take(file), at, &data[..editor.position() as usize - at]);
    result
}

/// The editor is kept through bus errors, while readers come and go and other data moves about.
#[test]
fn random_edits_match_a_vector_and_readers_keep_their_versions() {
    for seed in 0..12 {
        let config = FlashConfig::new(96 * BLOCK).with_erase_size(BLOCK);
        let flash = SimFlash::new(config.with_word_size(1 << (seed % 6))).unwrap();
        let (fs, mut rng) = (format(&flash), Rng::new(seed));
        fs.write("a", b"").unwrap();
        let (mut editor, mut file, mut readers) = (fs.edit("a").unwrap(), vec![], vec![]);
        let mut committed = vec![];
        for step in 0..700 {
            let action = rng.below(10);
            if action < 7 && rng.one_in(3) {
                arm(&flash, Fault::BusError, rng.below(60) as u32, rng.u64());
            }
            let result = match action {
                0..=4 => change(&mut editor, &mut file, &mut rng),
                5..=6 => editor.sync(),
                7 => fs.open("a").map(|reader| readers.push((reader, committed.clone()))),
                8 => fs.write("other", &noise(step, rng.below(9000))),
                _ => fs.maintain().map(drop),
            };
            flash.disarm();
            assert!(matches!(result, Ok(()) | Err(Error::Device(_))), "{seed} {step}: {result:?}");
            let found = read(&fs, "a").unwrap();
            let is_sync = matches!(action, 5..=6);
            assert!(
                is_sync && found == file || (!is_sync || result.is_err()) && found == committed
            );
            committed = found;
            if readers.len() > 2 || !readers.is_empty() && rng.one_in(4) {
                let (mut reader, version) = readers.remove(0);
                assert!(read_all(&mut reader) == version, "{seed} {step}");
            }
        }
        editor.close().unwrap();
        assert!(read(&reboot(&flash), "a").unwrap() == file);
    }
}
