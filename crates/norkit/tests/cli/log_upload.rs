//! Getting records out of a log: `cat --tail`, `upload` and `receive`.

use std::io::{BufRead, BufReader, Write};

use ringlog::upload::Pieces;

use super::Bench;
use super::log::lines;

fn filled(records: usize) -> Bench {
    let bench = Bench::new();
    bench.run("log format a.img --size 32k --page 4k").ok();
    bench.feed("log append a.img", &lines(0..records)).ok();
    bench
}

#[test]
fn tail_prints_the_newest_records() {
    let bench = filled(4000);
    for count in [0, 1, 700] {
        let tail = bench.run(&format!("log cat a.img --tail {count}")).ok();
        assert!(tail == lines(4000 - count..4000));
    }
    let all = bench.run("log cat a.img").ok();
    let outcome = bench.run("log cat a.img --tail 0xFFFFFFFFFFFFFFFF");
    assert!(outcome.stderr.is_empty() && outcome.ok() == all && all != lines(0..4000));
    assert!(bench.run("log cat a.img --tail 1 --json").text().starts_with("{\"seq\":3999,"));
    bench.run("log cat a.img --tail 1 --pending").fails(2, "cannot be used with");
}

#[test]
fn receive_prints_what_cat_would_and_upload_changes_nothing() {
    let bench = filled(1000);
    bench.feed("log append a.img --hex", b"ff000a\n\n").ok();
    bench.run("log mark a.img 449").ok();
    let image = bench.read("a.img");
    for (size, style) in [(40, ""), (200, " --json"), (4096, " --hex")] {
        let stream = bench.run(&format!("log upload a.img --piece {size}")).ok();
        assert!(Pieces::new(&stream).all(|piece| piece.len() <= size));
        bench.write("pieces", &stream);
        let outcome = bench.run(&format!("log receive pieces{style}"));
        assert_eq!(outcome.stderr, "");
        assert!(outcome.ok() == bench.run(&format!("log cat a.img --pending{style}")).ok());
    }
    assert!(bench.read("a.img") == image);
    let stream = bench.run("log upload a.img --from 7").ok();
    assert!(bench.feed("log receive", &stream).ok() == bench.run("log cat a.img --from 7").ok());
    bench.run("log upload a.img --piece 39").fails(2, "40 to 4096");
    bench.run("log mark a.img 1001").ok();
    assert_eq!(bench.feed("log receive", &bench.run("log upload a.img").ok()).text(), "");
}

#[test]
fn a_resumed_upload_continues_the_earlier_one() {
    let bench = filled(100);
    let first = bench.run("log upload a.img").ok();
    bench.run("log mark a.img 99").ok();
    bench.feed("log append a.img", &lines(100..110)).ok();
    let second = bench.run("log upload a.img --resume").ok();
    assert!(second.len() < bench.run("log upload a.img").ok().len());
    assert!(bench.feed("log receive", &[first, second].concat()).ok() == lines(0..110));
}

#[test]
fn lost_damaged_and_repeated_pieces_are_reported_with_the_missing_records() {
    let bench = filled(1000);
    let stream = bench.run("log upload a.img --piece 200").ok();
    let pieces: Vec<&[u8]> = Pieces::new(&stream).collect();
    let receive = |parts: &[&[&[u8]]]| bench.feed("log receive", &parts.concat().concat());

    let outcome = receive(&[&pieces[..5], &pieces[3..]]);
    assert_eq!(outcome.stderr, "norkit: skipped 2 repeated pieces\n");
    assert!(outcome.ok() == lines(0..1000));

    let mut flipped = pieces[3].to_vec();
    flipped[50] ^= 1;
    let junk = format!("skipped {} bytes at offset {}", flipped.len(), pieces[..3].concat().len());
    for (middle, cause) in [(&[][..], "a piece was lost"), (&flipped, &junk)] {
        let outcome = receive(&[&pieces[..3], &[middle], &pieces[4..]]);
        let mut kept: Vec<usize> = (0..1000).collect();
        for message in outcome.stderr.lines().filter(|line| line.contains("missing")) {
            let numbers = message.split([' ', ':']).filter_map(|word| word.parse().ok());
            let numbers: Vec<usize> = numbers.collect();
            kept.retain(|seq| !(numbers[0]..=numbers[numbers.len() - 1]).contains(seq));
        }
        assert!((500..1000).contains(&kept.len()));
        let expected: Vec<u8> = kept.into_iter().flat_map(|seq| lines(seq..seq + 1)).collect();
        assert!(outcome.fails(3, cause) == expected);
    }

    receive(&[&pieces[1..]]).fails(3, "the first piece is lost");
    bench.feed("log receive --from 0", &pieces[1..].concat()).fails(3, "missing records 0 to");
    let start = bench.feed("log receive", &stream[..stream.len() - 1]).fails(3, "last piece");
    assert!(start.len() > 20_000 && lines(0..1000).starts_with(&start));
    bench.run("log receive a.img").fails(1, "holds no piece");
}

#[test]
fn records_that_the_device_has_lost_are_named() {
    let bench = filled(4000);
    let outcome = bench.feed("log receive", &bench.run("log upload a.img").ok());
    assert!(outcome.stderr.contains("missing records 0 to") && outcome.stderr.contains("overwr"));
    assert!(outcome.ok() == bench.run("log cat a.img").ok());

    let bench = filled(1000);
    bench.edit("a.img", |image| image[0x1800] ^= 4);
    let stream = bench.run("log upload a.img").fails(3, "damaged");
    let received = bench.feed("log receive", &stream).fails(3, "flash is damaged");
    assert!(received == bench.run("log cat a.img").fails(3, "damaged"));
}

#[test]
fn a_record_is_printed_as_its_piece_arrives() {
    let bench = filled(1);
    let mut child = bench.command("log receive").spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(&bench.run("log upload a.img").ok()).unwrap();
    let mut line = Vec::new();
    BufReader::new(child.stdout.take().unwrap()).read_until(b'\n', &mut line).unwrap();
    assert!(line == lines(0..1) && child.wait().unwrap().success());
}
