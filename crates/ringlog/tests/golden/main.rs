//! Images that the first release wrote. They are never regenerated: every later
//! release must open them, read all that they hold, and write to them.

use nor_sim::{Device, FlashConfig, SimFlash};
use ringlog::blocking::RingLog;
use ringlog::upload::{Pieces, Received, Receiver, Upload};
use ringlog::{Cursor, Item, Seq, WhenFull};

/// Mostly text, with empty, incompressible and long records among it.
fn record(seq: u64) -> Vec<u8> {
    let scramble = |n: u64| {
        (n.wrapping_mul(0x9E37_79B9_7F4A_7C15).rotate_left(29).wrapping_mul(n | 1) >> 40) as u8
    };
    match seq % 150 {
        7 => Vec::new(),
        11 => (0..70).map(|n| scramble(seq + n)).collect(),
        99 => (0..1100).map(|n| scramble(seq + n) | 0xF8).collect(),
        _ => format!("event {seq} reading={}", seq * seq % 9973).into_bytes(),
    }
}

fn flash_with(image: &[u8], word: u32) -> SimFlash {
    let flash = SimFlash::new(
        FlashConfig::new(image.len() as u32).with_erase_size(1024).with_word_size(word),
    )
    .unwrap();
    flash.load(0, image);
    flash
}

fn exercise(image: &[u8], word: u32, policy: WhenFull, records: std::ops::Range<u64>, upload: u64) {
    let flash = flash_with(image, word);
    for added in [0, 1] {
        let mut log = RingLog::mount(flash.clone(), .., vec![0; 8192]).unwrap();
        assert_eq!(
            (log.config().when_full(), log.stats().unwrap().next_upload),
            (policy, Seq(upload))
        );
        assert_eq!(log.context().unwrap().get(b"device"), Some(&b"golden"[..]));
        let (mut cursor, mut buffer) = (Cursor::oldest([0; 1024]), [0; 2048]);
        for seq in records.start..records.end + added {
            assert_eq!(
                log.read(&mut cursor, &mut buffer),
                Ok(Some(Item::Record { seq: Seq(seq), data: &record(seq) }))
            );
        }
        assert_eq!(log.read(&mut cursor, &mut buffer), Ok(None));
        assert_eq!(log.append(&record(records.end + added)), Ok(Seq(records.end + added)));
    }
    assert_eq!(flash.violation(), None);
}

/// It has wrapped, and holds raw, learned and block records, a resume marker and a torn mark.
#[test]
fn overwriting_ring_v1() {
    exercise(include_bytes!("overwrite-v1.img"), 1, WhenFull::Overwrite, 364..700, 651);
}

/// It has 8-byte words and records in the fixed codes, and was cleared after 20 records.
#[test]
fn refusing_ring_v1() {
    exercise(include_bytes!("refuse-v1.img"), 8, WhenFull::Refuse, 20..90, 51);
}

/// Devices send pieces to servers of other releases, so their bytes are fixed too. These hold a
/// gap, history, tables and records, and were made from the image above.
#[test]
fn upload_v1() {
    let flash = flash_with(include_bytes!("overwrite-v1.img"), 1);
    let mut log = RingLog::mount(flash, .., vec![0; 8192]).unwrap();
    let (mut stream, mut buffer) = (Vec::<u8>::new(), [0; 200]);
    for mut upload in [Upload::new(), Upload::at(Seq(300))] {
        while let Some(piece) = log.upload(&mut upload, &mut buffer).unwrap() {
            stream.extend(piece.bytes);
        }
    }
    let golden = include_bytes!("upload-v1.bin");
    assert!(stream == golden);

    let mut numbers = Vec::new();
    let mut receiver = Receiver::new([0; 4096]);
    for piece in Pieces::new(golden) {
        let mut delivery = receiver.receive(piece).unwrap();
        while let Some(received) = delivery.next_item() {
            if let Received::Record { seq, data } = received {
                assert_eq!(data, record(seq.0));
                numbers.push(seq.0);
            }
        }
        if receiver.is_up_to_date() {
            receiver = Receiver::new([0; 4096]);
        }
    }
    assert_eq!(numbers, Vec::from_iter((651..700).chain(364..700)));
}
