use super::*;

#[test]
fn one_bad_read_at_any_position_loses_nothing() {
    let flash = small_chip(4);
    let mut log = filled(&flash, SMALL, 110);
    // A torn append puts the later records behind a resume marker.
    arm(&flash, Fault::TornProgram, 0, 1);
    log.append(&noise(110)).unwrap_err();
    append_next(&mut boot(&flash, 0).unwrap()).unwrap();
    let before = flash.snapshot();
    for skip in 0.. {
        flash.restore(&before);
        arm(&flash, Fault::BadRead, skip, skip.into());
        let mut log = RingLog::mount(flash.clone(), .., vec![0; MEMORY]).unwrap();
        (111..131).for_each(|seq| assert_eq!(log.append(&noise(seq)), Ok(Seq(seq))));
        let seen = held(&mut log);
        if !flash.disarm() {
            assert!(skip > 200);
            break;
        }
        assert_eq!((seen, held(&mut boot(&flash, 0).unwrap())), (50..131, 50..131), "{skip}");
    }
}

#[test]
fn a_record_too_long_for_the_cache_is_never_read_wrongly() {
    let flash = small_chip(4);
    let (mut log, record) = (format(&flash, SMALL).unwrap(), Rng::new(1).bytes(600));
    log.append(&record).unwrap();
    for (skip, seed) in (0..60).flat_map(|skip| (0..4).map(move |seed| (skip, seed))) {
        arm(&flash, Fault::BadRead, skip, seed);
        assert!(read_all(&mut log) == (vec![(0, record.clone())], 0), "{skip}");
    }
}

#[test]
fn a_cut_and_then_any_flipped_bit_never_loses_a_later_record_unreported() {
    for (skip, seed) in (0..2).flat_map(|skip| (0..12).map(move |seed| (skip, seed))) {
        let flash = small_chip(3);
        let mut log = format(&flash, SMALL).unwrap();
        arm(&flash, Fault::TornProgram, skip, seed);
        log.append(b"torn").unwrap_err();
        let seq = boot(&flash, 0).unwrap().append(b"acknowledged").unwrap();
        let before = flash.snapshot();
        for bit in 8 * (KIB + 128)..8 * (KIB + 150) {
            flash.restore(&before);
            flash.flip(bit / 8, 1 << (bit % 8));
            let (records, gaps) = read_all(&mut boot(&flash, 0).unwrap());
            assert!(gaps > 0 || records.contains(&(seq.0, b"acknowledged".to_vec())), "{bit}");
        }
    }
}
