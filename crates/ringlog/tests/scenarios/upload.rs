//! Uploads over links that lose, repeat and damage pieces.

use ringlog::upload::{
    Cause, MAX_PIECE, MIN_PIECE, PieceError, Pieces, RECEIVER_MEMORY, Received, Receiver, Upload,
};

use super::*;

/// Pages that are large enough for tables of codes.
const LEARNING: Config = SMALL.with_page_size(4 * PAGE);

/// A receiver, and all that it has said.
struct Server {
    receiver: Receiver<Vec<u8>>,
    records: Vec<(Seq, Vec<u8>)>,
    missing: Vec<(u64, u64, Cause)>,
    repeats: usize,
    missed_start: bool,
}

impl Server {
    fn with(receiver: Receiver<Vec<u8>>) -> Self {
        Self { receiver, records: vec![], missing: vec![], repeats: 0, missed_start: false }
    }

    fn new() -> Self {
        Self::with(Receiver::new(vec![0; RECEIVER_MEMORY]))
    }

    fn at(seq: u64) -> Self {
        Self::with(Receiver::at(Seq(seq), vec![0; RECEIVER_MEMORY]))
    }

    fn take(&mut self, pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> &mut Self {
        for piece in pieces {
            let mut next = self.receiver.position();
            let mut delivery = self.receiver.receive(piece.as_ref()).unwrap();
            while let Some(item) = delivery.next_item() {
                let (start, end) = match item {
                    Received::Record { seq, data } => {
                        self.records.push((seq, data.to_vec()));
                        (seq, seq.plus(1))
                    }
                    Received::Missing(run) => {
                        self.missing.push((run.start.0, run.end.0, run.cause));
                        (run.start, run.end)
                    }
                    Received::Repeated => {
                        self.repeats += 1;
                        continue;
                    }
                    Received::MissedStart => {
                        self.missed_start = true;
                        continue;
                    }
                };
                assert!(start.precedes(end) && next.replace(end).is_none_or(|next| next == start));
            }
        }
        self
    }

    fn assert_has(&self, records: &[(Seq, Vec<u8>)]) {
        assert_eq!((&self.records[..], &self.missing[..]), (records, &[][..]));
        assert!(self.receiver.is_up_to_date() && !self.missed_start);
    }
}

fn pieces(log: &mut Log, upload: &mut Upload, size: usize) -> Vec<Vec<u8>> {
    let mut buffer = vec![0; size];
    std::iter::from_fn(|| Some(log.upload(upload, &mut buffer).unwrap()?.bytes.to_vec())).collect()
}

/// Lines, with an empty, an incompressible or a long record now and then.
fn mixed(seq: u64) -> Vec<u8> {
    match seq % 50 {
        7 => vec![],
        19 => Rng::new(seq).bytes(300),
        33 => line(seq).repeat(30),
        _ => line(seq),
    }
}

fn filled(series: fn(u64) -> Vec<u8>, count: u64) -> (SimFlash, Log) {
    let flash = chip(32);
    let mut log = format(&flash, LEARNING);
    append(&mut log, series, count);
    (flash, log)
}

#[test]
fn pieces_of_any_size_bring_every_record_and_write_nothing() {
    let flash = chip(32);
    let mut log = format(&flash, LEARNING.with_first_seq(Seq(u64::MAX - 200)));
    append(&mut log, mixed, 250);
    log.set_context(b"id", b"7").unwrap();
    append(&mut log, mixed, 250);
    let (all, before) = (read_all(&mut log).0, flash.mutations());
    for size in [MIN_PIECE, 41, 51, 256, MAX_PIECE, 100_000] {
        let pieces = pieces(&mut log, &mut Upload::new(), size);
        assert!(pieces.iter().all(|piece| piece.len() <= size.min(MAX_PIECE)));
        Server::new().take(pieces).assert_has(&all);
    }
    assert_eq!(flash.mutations(), before);
    let refused = log.upload(&mut Upload::new(), &mut [0; MIN_PIECE - 1]).err();
    assert_eq!(refused, Some(Error::BufferTooSmall { needed: MIN_PIECE }));
}

#[test]
fn an_upload_is_smaller_than_the_flash_that_it_comes_from() {
    let (_, mut log) = filled(line, 1000);
    let sent = pieces(&mut log, &mut Upload::new(), 256).concat().len();
    assert!(sent < log.stats().unwrap().bytes_used as usize);
}

#[test]
fn an_upload_resumes_after_reboots_with_lost_confirmations_and_other_sizes() {
    let (flash, mut log) = filled(mixed, 0);
    let (mut server, mut rng) = (Server::new(), Rng::new(1));
    for _ in 0..150 {
        append(&mut log, mixed, rng.below(8) as u64);
        let mut upload = Upload::resume();
        for _ in 0..rng.below(8) {
            let mut buffer = vec![0; MIN_PIECE + rng.below(80)];
            let Some(piece) = log.upload(&mut upload, &mut buffer).unwrap() else { break };
            server.take([piece.bytes]);
            if let Some(last) = piece.last_seq.filter(|_| rng.one_in(2)) {
                log.mark_uploaded(last).unwrap();
            }
        }
        log = reboot(&flash);
    }
    server.take(pieces(&mut log, &mut Upload::resume(), 100)).assert_has(&read_all(&mut log).0);
    assert!(server.repeats > 0);
}

#[test]
fn an_upload_resumes_after_the_log_has_grown() {
    let (flash, old) = (chip(32), ..16 * PAGE);
    let mut log = RingLog::format(flash.clone(), old, LEARNING, vec![0; MEMORY]).unwrap();
    append(&mut log, line, 300);
    let mut server = Server::new();
    server.take(pieces(&mut log, &mut Upload::new(), 64));
    log.mark_uploaded(Seq(299)).unwrap();
    append(&mut log, line, 10);
    let mut log = RingLog::mount_or_grow(flash, .., old, LEARNING, vec![0; MEMORY]).unwrap();
    server.take(pieces(&mut log, &mut Upload::resume(), 64)).assert_has(&read_all(&mut log).0);
}

#[test]
fn one_upload_follows_later_appends_into_new_pages() {
    let (_, mut log) = filled(line, 0);
    let (mut server, mut upload) = (Server::new(), Upload::new());
    for _ in 0..600 {
        append(&mut log, line, 1);
        server.take(pieces(&mut log, &mut upload, 64));
    }
    server.assert_has(&read_all(&mut log).0);
    assert_eq!(server.repeats, 0);
}

#[test]
fn a_new_receiver_gets_the_history_that_it_needs_and_gives_none_of_it() {
    let (_, mut log) = filled(line, 500);
    log.mark_uploaded(Seq(349)).unwrap();
    let all = read_all(&mut log).0;
    Server::new().take(pieces(&mut log, &mut Upload::new(), 64)).assert_has(&all[350..]);
    Server::at(90).take(pieces(&mut log, &mut Upload::at(Seq(90)), 64)).assert_has(&all[90..]);

    let mut server = Server::new();
    server.take(pieces(&mut log, &mut Upload::resume(), 64));
    assert!(matches!(server.missing[0], (350, _, Cause::LostPiece)));
    assert!(server.records.iter().all(|record| all.contains(record)));
}

#[test]
fn any_lost_piece_is_noticed_and_costs_at_most_the_rest_of_its_page() {
    let (_, mut log) = filled(mixed, 400);
    let (all, pieces) = (read_all(&mut log).0, pieces(&mut log, &mut Upload::new(), 150));
    for lost in 0..pieces.len() {
        let rest = || pieces[..lost].iter().chain(&pieces[lost + 1..]);
        assert_eq!(Server::new().take(rest()).missed_start, lost == 0);
        let mut server = Server::at(0);
        server.take(rest());
        assert!(server.records.iter().all(|record| *record == all[record.0.0 as usize]));
        assert!(server.records.len() > 200, "{lost}");
        if lost + 1 == pieces.len() {
            assert!(!server.receiver.is_up_to_date());
        } else {
            assert_eq!(server.receiver.position(), Some(Seq(400)));
            assert!(matches!(server.missing[0], (.., Cause::LostPiece)));
        }
    }
}

#[test]
fn a_lost_piece_of_uncompressed_records_costs_only_those() {
    let (_, mut log) = filled(noise, 100);
    let mut pieces = pieces(&mut log, &mut Upload::new(), 100);
    pieces.remove(5);
    let mut server = Server::new();
    assert_eq!(server.take(pieces).missing, [(13, 17, Cause::LostPiece)]);
    assert_eq!(server.records.len(), 96);
}

#[test]
fn a_receiver_that_lost_a_piece_recovers_when_the_page_is_sent_again() {
    let (_, mut log) = filled(line, 60);
    let (mut server, mut first) = (Server::new(), pieces(&mut log, &mut Upload::new(), 64));
    first.remove(1);
    server.take(first);
    log.mark_uploaded(Seq(59)).unwrap();
    append(&mut log, line, 20);
    (server.records, server.missing) = (vec![], vec![]);
    server.take(pieces(&mut log, &mut Upload::new(), 64)).assert_has(&read_all(&mut log).0[60..]);
}

#[test]
fn any_piece_that_comes_again_is_reported_and_changes_nothing() {
    let (_, mut log) = filled(mixed, 400);
    let (pieces, mut rng) = (pieces(&mut log, &mut Upload::new(), MIN_PIECE), Rng::new(2));
    let mut server = Server::new();
    for (index, piece) in pieces.iter().enumerate() {
        server.take([
            piece,
            piece,
            &pieces[index.saturating_sub(1)],
            &pieces[rng.below(index + 1)],
        ]);
    }
    server.assert_has(&read_all(&mut log).0);
    assert_eq!(server.repeats, 3 * pieces.len());
}

#[test]
fn a_flipped_or_cut_piece_is_refused_and_may_be_sent_again() {
    let (_, mut log) = filled(line, 20);
    let mut server = Server::new();
    for piece in pieces(&mut log, &mut Upload::new(), 64) {
        for bit in 0..8 * piece.len() {
            let mut flipped = piece.clone();
            flipped[bit / 8] ^= 1 << (bit % 8);
            for bad in [&flipped, &piece[..bit / 8], &piece.repeat(2)] {
                assert_eq!(server.receiver.receive(bad).err(), Some(PieceError::Damaged));
            }
        }
        server.take([piece]);
    }
    server.assert_has(&read_all(&mut log).0);
}

#[test]
fn records_of_another_history_are_never_decoded_against_this_one() {
    let (_, mut log) = filled(line, 30);
    let mut server = Server::new();
    server.take(pieces(&mut log, &mut Upload::new(), 64));
    let other = |seq| line(seq + 1000);
    let (_, mut log) = filled(other, 60);
    log.mark_uploaded(Seq(29)).unwrap();
    server.take(pieces(&mut log, &mut Upload::resume(), 64));
    assert!(server.records[30..].iter().all(|(seq, data)| *data == other(seq.0)));
    assert!(!server.missing.is_empty());
}

#[test]
fn overwritten_cleared_and_damaged_records_are_reported_as_such() {
    let (flash, mut log) = filled(line, 3000);
    flash.load(9 * PAGE, &[0; 4]);
    let (all, gaps) = read_all(&mut log);
    let (mut server, mut upload) = (Server::new(), Upload::new());
    server.take(pieces(&mut log, &mut upload, 200));
    assert_eq!(server.records, all);
    let damaged = (gaps[0].start.0, gaps[0].end.0, Cause::DamagedFlash);
    assert_eq!(server.missing, [(0, all[0].0.0, Cause::Dropped), damaged]);

    append(&mut log, line, 5);
    log.clear().unwrap();
    append(&mut log, line, 5);
    server.take(pieces(&mut log, &mut upload, 200));
    assert_eq!(server.missing[2..], [(3000, 3005, Cause::Dropped)]);
    assert_eq!(server.records[all.len()..], read_all(&mut log).0);
}

#[test]
fn a_record_that_rots_between_two_of_its_pieces_is_not_delivered() {
    let (flash, mut log) = filled(|seq| Rng::new(seq).bytes(500), 1);
    let (mut server, mut upload) = (Server::new(), Upload::new());
    server.take([log.upload(&mut upload, &mut [0; 100]).unwrap().unwrap().bytes]);
    flash.flip(4 * PAGE + 500, 1);
    server.take(pieces(&mut log, &mut upload, 100));
    assert_eq!((server.records, server.missing), (vec![], vec![(0, 1, Cause::DamagedFlash)]));
}

#[test]
fn a_bus_error_or_a_bad_read_in_any_call_leaves_nothing_out() {
    let (flash, mut log) = filled(mixed, 300);
    log.mark_uploaded(Seq(49)).unwrap();
    let (all, mut rng) = (read_all(&mut log).0, Rng::new(3));
    for fault in [Fault::BusError, Fault::BadRead] {
        let (mut server, mut upload, mut buffer) = (Server::new(), Upload::new(), [0; 64]);
        let mut errors = 0;
        while upload.position() != Some(Seq(300)) {
            flash.disarm();
            if errors < 50 && rng.one_in(3) {
                arm(&flash, fault, rng.below(4) as u32, rng.u64());
            }
            match log.upload(&mut upload, &mut buffer) {
                Ok(piece) => _ = server.take([piece.unwrap().bytes]),
                Err(_) => errors += 1,
            }
        }
        assert_eq!(errors > 0, fault == Fault::BusError);
        server.assert_has(&all[50..]);
    }
}

#[test]
fn a_small_receiver_says_what_it_cannot_hold() {
    let (_, mut log) = filled(mixed, 30);
    let pieces = pieces(&mut log, &mut Upload::new(), 64);
    let refused = Receiver::new([0; 511]).receive(&pieces[0]).err();
    assert_eq!(refused, Some(PieceError::MemoryTooSmall { needed: 512 }));
    let mut server = Server::with(Receiver::new(vec![0; 512 + 100]));
    assert_eq!(server.take(pieces).missing, [(19, 20, Cause::TooLong)]);
    assert_eq!(server.records.len(), 29);
    assert!(size_of::<Receiver<Vec<u8>>>() <= 2000);
}

#[test]
fn a_stream_splits_into_its_pieces_and_its_junk_however_it_arrives() {
    let (_, mut log) = filled(line, 100);
    let mut parts = pieces(&mut log, &mut Upload::new(), 64);
    // Records may hold pieces themselves, as in a gateway.
    let (_, mut gateway) = filled(line, 0);
    gateway.append(&parts[0]).unwrap();
    parts.extend(pieces(&mut gateway, &mut Upload::new(), 200));
    for step in [1, 7, 1000] {
        let (mut found, mut waiting) = (Vec::new(), Vec::new());
        for arrived in parts.concat().chunks(step) {
            waiting.extend(arrived);
            let mut pieces = Pieces::so_far(&waiting);
            found.extend(pieces.by_ref().map(<[u8]>::to_vec));
            waiting = pieces.rest().to_vec();
        }
        assert_eq!((&found, waiting), (&parts, vec![]));
    }
    parts[2].truncate(30);
    parts[4][3] ^= 4;
    parts[6] = b"login: ".to_vec();
    parts.push(parts[0][..10].to_vec());
    assert_eq!(Pieces::new(&parts.concat()).collect::<Vec<_>>(), parts);
}
