//! `norkit demo`: a vending machine's journal, through many power cuts.

mod machine;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{bail, ensure};
use nor_sim::{Device, Fault, FlashConfig, Injection, Rng, SimError, SimFlash};
use ringlog::blocking::RingLog;
use ringlog::{Config, Cursor, Error, Item};

use crate::image::{Image, Target};
use crate::output;
use machine::Machine;

const SIZE: u32 = 512 * 1024;
const CONFIG: Config = Config::new();
const DEVICE_ID: &[u8] = b"norkit-demo";

#[derive(clap::Args)]
pub struct Options {
    /// Where to leave the flash image. Only an earlier demo's image is replaced.
    #[arg(long, default_value = "demo.img")]
    out: PathBuf,
    /// How many times to cut the power.
    #[arg(long, default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    cuts: u32,
    /// Decides the events and the cuts.
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let flash = SimFlash::new(FlashConfig::new(SIZE))?;
    let (mut rng, mut machine) = (Rng::new(options.seed), Machine::new(options.seed));
    let mut log = RingLog::format(flash.clone(), .., CONFIG, vec![0; CONFIG.memory()])?;
    log.set_context(b"device", DEVICE_ID)?;
    let (mut journal, mut completed, mut mounting) = (Vec::new(), 0, Duration::ZERO);
    let bar = output::progress(options.cuts.into());
    for _ in 0..options.cuts {
        let fault = if rng.one_in(2) { Fault::TornProgram } else { Fault::WeakBits };
        flash.arm(Injection { fault, skip: rng.below(400) as u32, seed: rng.u64() });
        let in_flight = loop {
            let event = machine.event();
            match log.append(event.as_bytes()) {
                Ok(_) => journal.push(event),
                Err(Error::Device(SimError::PowerLoss)) => break event,
                Err(error) => return Err(error.into()),
            }
        };
        flash.power_cycle(rng.u64());
        let before = flash.counters();
        log = RingLog::mount(flash.clone(), .., log.release().1)?;
        mounting += (flash.counters() - before).time;
        if log.stats()?.next_seq.0 > journal.len() as u64 {
            journal.push(in_flight);
            completed += 1;
        }
        ensure!(log.stats()?.next_seq.0 == journal.len() as u64, "an acknowledged record was lost");
        bar.inc(1);
    }
    bar.finish_and_clear();

    let mut cursor = Cursor::oldest([0; CONFIG.window_size()]);
    let (mut verified, mut bytes, mut buffer) = (0, 0, [0; 256]);
    while let Some(item) = log.read(&mut cursor, &mut buffer)? {
        match item {
            Item::Record { seq, data } if data == journal[seq.0 as usize].as_bytes() => {
                bytes += data.len()
            }
            item => bail!("the journal differs from what was written: {item:?}"),
        }
        verified += 1;
    }
    let stats = log.stats()?;
    ensure!(verified == stats.next_seq.since(stats.first_seq), "records are missing");

    let target = Target { path: options.out.clone(), offset: None, size: None };
    let is_ours = std::fs::read(&options.out)
        .is_ok_and(|old| old.windows(DEVICE_ID.len()).any(|id| id == DEVICE_ID));
    ensure!(
        is_ours || !options.out.exists(),
        "{} exists; choose another file with --out",
        options.out.display()
    );
    target.install(&Image::in_memory(flash.image()), true)?;
    output::print(|out| {
        let (cuts, path) = (options.cuts, options.out.display());
        writeln!(out, "A vending machine journalled {} events on simulated flash.", journal.len())?;
        writeln!(
            out,
            "  power cuts  {cuts}, each inside a write: {completed} kept whole, {} absent",
            cuts - completed
        )?;
        writeln!(
            out,
            "  verified    {verified} records; the ring has overwritten {}",
            stats.first_seq
        )?;
        writeln!(
            out,
            "  density     {:.2}, the cost of the cuts included",
            bytes as f64 / f64::from(stats.bytes_used)
        )?;
        writeln!(out, "  recovery    {:.1?} a mount, in modelled device time", mounting / cuts)?;
        Ok(writeln!(out, "Explore it:\n  norkit log info {path}\n  norkit log cat {path}")?)
    })
}
