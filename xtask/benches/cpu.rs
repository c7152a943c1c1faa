//! CPU time on the host, on flash that costs nothing: `cargo bench -p xtask`.
#![allow(missing_docs, reason = "criterion's macro makes a public function")]

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use nor_hal::{Crc16, Crc32c};
use nor_sim::{FlashConfig, Rng, SimFlash};
use norfat::blocking::NorFat;
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor};

fn flash() -> SimFlash {
    SimFlash::new(FlashConfig::new(1 << 20)).unwrap()
}

fn lines() -> Vec<String> {
    let mut rng = Rng::new(1);
    let line = |n| {
        let unit = ["boiler", "grinder", "coin-acceptor", "dispenser"][rng.below(4)];
        format!(
            "2026-03-14 09:{:02}:{:02}.{:03} INFO unit={unit} state=ready reading={} request={:04x} result=accepted",
            n / 60 % 60,
            n % 60,
            rng.below(1000),
            rng.below(500),
            rng.below(1 << 16)
        )
    };
    (0..4096).map(line).collect()
}

fn ring(criterion: &mut Criterion) {
    let lines = lines();
    for window in [4096, 32_768] {
        let mut group = criterion.benchmark_group(format!("ringlog, {} KiB window", window / 1024));
        let (flash, config) = (flash(), Config::new().with_window_size(window));
        let mut memory = vec![0; config.memory()];
        let mut log = RingLog::format(flash.clone(), .., config, memory.clone()).unwrap();
        lines.iter().for_each(|line| _ = log.append(line.as_bytes()).unwrap());
        group.bench_function("mount", |bench| {
            bench.iter(|| RingLog::mount(flash.clone(), .., &mut memory).is_ok())
        });
        let (mut cursor, mut buffer) = (Cursor::oldest(vec![0; window as usize]), [0; 256]);
        group.bench_function("read", |bench| {
            bench.iter(|| {
                if log.read(&mut cursor, &mut buffer).unwrap().is_none() {
                    cursor = Cursor::oldest(vec![0; window as usize]);
                }
            });
        });
        let mut next = lines.iter().cycle();
        group.bench_function("append", |bench| {
            bench.iter(|| log.append(next.next().unwrap().as_bytes()).unwrap())
        });
    }
}

fn files(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("norfat, 32 files of 1,000 B");
    let (flash, data) = (flash(), Rng::new(1).bytes(1000));
    let fs = NorFat::format(flash.clone(), .., norfat::Config::new(), [0; 1024]).unwrap();
    (0..32).for_each(|n| fs.write(&format!("file{n}"), &data).unwrap());
    group.bench_function("mount", |bench| {
        bench.iter(|| NorFat::mount(flash.clone(), .., [0; 1024]).is_ok())
    });
    group.bench_function("read", |bench| {
        bench.iter(|| fs.read("file20", &mut [0; 1000]).unwrap().len())
    });
    group.bench_function("replace", |bench| bench.iter(|| fs.write("file20", &data).unwrap()));
}

fn checksums(criterion: &mut Criterion) {
    let (mut group, data) =
        (criterion.benchmark_group("checksum of 4 KiB"), Rng::new(1).bytes(4096));
    group.throughput(Throughput::Bytes(4096));
    group.bench_function("CRC-32C", |bench| bench.iter(|| Crc32c::of(black_box(&data))));
    group.bench_function("CRC-16", |bench| bench.iter(|| Crc16::of(black_box(&data))));
}

criterion_group!(benches, ring, files, checksums);
criterion_main!(benches);
