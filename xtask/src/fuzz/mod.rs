//! `cargo xtask fuzz`: the harness over every store and a matrix of geometries.

#[macro_use]
mod flavor;
mod blob;
mod faults;
mod norfat;
mod norfds;
mod norkv;
mod notice;
mod ringlog;
mod runner;
mod shadow;
mod txeeprom;

use std::time::Duration;

use anyhow::bail;
use clap::builder::PossibleValuesParser;

use faults::{eeprom_faults, flash_faults};
use runner::{Budget, Target};

const TARGETS: &[Target] = &[
    ringlog::TARGET,
    norfat::TARGET,
    shadow::TARGET,
    txeeprom::TARGET,
    txeeprom::v2::TARGET,
    norfds::TARGET,
    norkv::TARGET,
    ringlog::growth::TARGET,
    shadow::MIGRATING,
    norfds::GROWING,
    ringlog::UNCOMPRESSED,
    ringlog::ON_CHIP,
    norfat::ON_CHIP,
    shadow::ON_CHIP,
    txeeprom::ON_CHIP,
    txeeprom::v2::ON_CHIP,
    norfds::ON_CHIP,
    norkv::ON_CHIP,
];

#[derive(clap::Args)]
pub struct Options {
    /// Fuzz only this store.
    #[arg(long, value_parser = PossibleValuesParser::new(TARGETS.iter().map(|target| target.name)))]
    store: Option<String>,
    /// Decides every scenario and every tear.
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run for this long, in place of a fixed number of cuts.
    #[arg(long)]
    seconds: Option<u64>,
    /// Run one case alone, to replay a failure.
    #[arg(long, requires = "store", conflicts_with = "seconds")]
    case: Option<u64>,
}

pub fn run(options: &Options) -> anyhow::Result<()> {
    let chosen = |target: &&Target| options.store.as_ref().is_none_or(|name| name == target.name);
    let targets: Vec<&Target> = TARGETS.iter().filter(chosen).collect();
    let budget = match (options.case, options.seconds) {
        (Some(case), _) => Budget::Case(case),
        (_, Some(seconds)) => Budget::Time(Duration::from_secs(seconds)),
        _ => Budget::Quota,
    };
    let report = runner::run(&targets, options.seed, budget);
    print!("{report}");
    if report.failures() > 0 {
        bail!("the promise was broken in {} case(s)", report.failures());
    }
    Ok(())
}

/// These cases found bugs whose faults are too intricate to arrange in a scenario test.
#[test]
fn cases_that_found_bugs_pass() {
    for (target, seed, case, bug) in [
        (norfat::TARGET, 122_423, 75, "a paused swap had spent its attempts in a sag"),
        (norfat::TARGET, 122_424, 85, "an unfinished table was stamped after its erase had begun"),
        (norfat::TARGET, 200_045, 2, "a partial close kept the place of a tail with no bytes"),
        (ringlog::TARGET, 122_424, 1, "a link over a faint seal was the only commit of a page"),
        (shadow::TARGET, 122_424, 424, "a faint ready bit let a writer erase the format notice"),
        (shadow::TARGET, 200_002, 36, "a stuck bit in EEPROM passed for a part of the notice"),
        (shadow::TARGET, 200_014, 20, "a half-erased notice took the version from a live handle"),
        (shadow::MIGRATING, 2, 18, "an unstable doubtful block hid a firm one"),
        (ringlog::TARGET, 102, 53, "an unstable link retired the log under a live handle"),
        (ringlog::TARGET, 122_501, 51, "a second format's faint anchor ended the log later"),
        (ringlog::growth::TARGET, 200_012, 3, "two old pages that a sag spared passed for a log"),
        (ringlog::TARGET, 20_261_225, 1, "the model missed a flip that undid a test write"),
        (ringlog::growth::TARGET, 5_502_817, 79, "weak old pages read blank and were not erased"),
        (norkv::TARGET, 29, 6, "a half-erased sector was preferred to an intact log"),
    ] {
        let report = runner::run(&[&target], seed, Budget::Case(case));
        assert_eq!(report.failures(), 0, "{bug}\n{report}");
    }
}
