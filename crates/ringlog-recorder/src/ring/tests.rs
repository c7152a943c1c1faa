use std::vec;
use std::vec::Vec;

use nor_sim::Rng;

use super::*;

/// RAM that remembers what a reset would have left after each byte written.
struct Watched {
    bytes: Vec<u8>,
    history: Vec<Vec<u8>>,
}

impl Ram for Watched {
    fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn write(&mut self, offset: usize, bytes: &[u8]) {
        for (index, &byte) in bytes.iter().enumerate() {
            self.bytes[offset + index] = byte;
            self.history.push(self.bytes.clone());
        }
    }
}

fn boot(bytes: Vec<u8>) -> Ring<Watched> {
    Ring::recover(Watched { bytes, history: Vec::new() })
}

fn push(ring: &mut Ring<Watched>, record: &[u8]) {
    ring.push(entry_header(record), record);
}

/// The count of dropped records, and the records.
fn contents(ring: &Ring<Watched>) -> (u32, Vec<Vec<u8>>) {
    let (mut buffer, mut offset) = ([0; MAX_RECORD], 0);
    let records = (0..ring.count()).map(|_| {
        let (record, next) = ring.record(offset, &mut buffer).unwrap();
        offset = next;
        record.to_vec()
    });
    (ring.dropped(), records.collect())
}

/// A ring that has wrapped.
fn used_ring() -> Ring<Watched> {
    let mut ring = boot(vec![0; MIN_MEMORY]);
    (0..20).for_each(|number| push(&mut ring, &[number; 17]));
    ring
}

#[test]
fn a_reset_after_any_byte_leaves_the_operation_done_or_not_begun() {
    let mut rng = Rng::new(1);
    let mut ring = boot(rng.bytes(MIN_MEMORY + 57));
    for step in 0..200 {
        let before = contents(&ring);
        let mut allowed = vec![before.clone()];
        if step % 7 == 6 {
            ring.begin_write(ring.first(), ring.count() / 2, ring.dropped(), Seq(0));
            ring.finish_write();
            assert_eq!(contents(&ring), (0, before.1[before.1.len() / 2..].to_vec()));
        } else {
            let record = rng.bytes([0, 3, 20, 41, 9, 30, 17, 60, 1, 12, MAX_RECORD][step % 11]);
            push(&mut ring, &record);
            let (dropped, mut records) = contents(&ring);
            assert_eq!(records.pop(), Some(record));
            assert_eq!(records, before.1[(dropped - before.0) as usize..]);
            // The room for the record has been made, and the record is not there yet.
            allowed.push((dropped, records));
        }
        allowed.push(contents(&ring));
        let history = core::mem::take(&mut ring.ram.history);
        assert_eq!(contents(&boot(history.last().unwrap().clone())), contents(&ring));
        for (index, bytes) in history.into_iter().enumerate() {
            let recovered = boot(bytes);
            assert!(allowed.contains(&contents(&recovered)), "step {step}, byte {index}");
            // A second reset, in recovery.
            let again = boot(recovered.ram.history[(index + step) % ENTRIES_START].clone());
            assert_eq!(contents(&again), contents(&recovered));
        }
    }
}

#[test]
fn a_write_is_remembered_through_a_reset_with_the_records_that_it_lost_meanwhile() {
    let mut ring = used_ring();
    ring.begin_write(ring.first(), 5, ring.dropped(), Seq(77));
    (20..22).for_each(|number| push(&mut ring, &[number; 17]));
    let (_, records) = contents(&ring);
    let mut ring = boot(ring.ram.bytes);
    assert!(ring.write_ends_at(Seq(77)) && !ring.write_ends_at(Seq(72)));
    ring.finish_write();
    assert_eq!(contents(&ring), (0, records[3..].to_vec()));
}

#[test]
fn junk_after_power_on_is_an_empty_queue() {
    let patterns = (0..=u8::MAX).map(|byte| vec![byte; 512]);
    for junk in patterns.chain((0..2000).map(|seed| Rng::new(seed).bytes(512))) {
        assert_eq!(contents(&boot(junk)), (0, vec![]));
    }
}

#[test]
fn a_queue_of_another_size_is_junk() {
    let mut bytes = used_ring().ram.bytes;
    bytes.push(0);
    assert_eq!(contents(&boot(bytes)), (0, vec![]));
}

#[test]
fn a_flipped_bit_spares_the_newer_records_and_the_loss_is_counted() {
    let ring = used_ring();
    let (dropped, records) = contents(&ring);
    for bit in 0..8 * MIN_MEMORY {
        let mut bytes = ring.ram.bytes.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        let place = (bit / 8).checked_sub(ENTRIES_START);
        let offset = place.map(|at| (at + ring.capacity() - ring.state.front) % ring.capacity());
        let kept = match offset.map(|offset| offset / (ENTRY_HEADER + 17)) {
            Some(hit) if hit + 1 == records.len() => &records[..hit],
            Some(hit) if hit < records.len() => &records[hit + 1..],
            _ => &records[..],
        };
        let lost = (records.len() - kept.len()) as u32;
        assert_eq!(contents(&boot(bytes)), (dropped + lost, kept.to_vec()), "bit {bit}");
    }
}

#[test]
fn a_valid_checksum_over_impossible_numbers_gives_a_working_queue() {
    let values = [0, 1, 259, 260, 261, u32::MAX];
    for index in 0..values.len().pow(4) {
        let [front, used, count, dropped] = [1, 6, 36, 216].map(|unit| values[index / unit % 6]);
        let mut ring = used_ring();
        let write = Write { count: used, dropped: front, end: 0 };
        ring.state = State { front: front as usize, used: used as usize, count, dropped, write };
        ring.save();
        let mut ring = boot(ring.ram.bytes);
        ring.finish_write();
        push(&mut ring, b"new");
        let (_, mut records) = contents(&ring);
        assert_eq!(records.pop().unwrap(), b"new");
        assert!(records.iter().all(|record| *record == [record[0]; 17]));
    }
}
