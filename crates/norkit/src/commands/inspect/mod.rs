//! `norkit inspect`: every store in a dump of a whole chip.

mod map;
mod survey;
mod svg;

use std::io::Write;
use std::path::PathBuf;

use super::describe::Json;
use crate::image::{Overwrite, Target, has_extension};
use crate::output;
use crate::store::Catalog;
use map::Map;
use survey::Survey;

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    format: Json,
    /// Save the sector map as a picture.
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
    /// Replace FILE even if its name does not end in .svg.
    #[arg(long, requires = "svg")]
    force: bool,
}

pub fn run(options: &Options, catalog: Catalog) -> anyhow::Result<()> {
    let survey = Survey::new(&options.target, catalog)?;
    let map = Map::new(&survey, catalog);
    if let Some(path) = &options.svg {
        let overwrite = Overwrite::if_forced(options.force || has_extension(path, &["svg"]));
        options.target.save_output(path, overwrite, |out| Ok(svg::draw(out, &survey, &map)?))?;
    }
    output::print(|out| {
        if options.format.json {
            return Ok(writeln!(out, "{}", output::json(format_args!("{:#}", survey.json())))?);
        }
        writeln!(out, "{}\n", survey.title())?;
        for (_, line) in survey.table() {
            writeln!(out, "{line}")?;
        }
        Ok(write!(out, "\n{map}")?)
    })?;
    survey.verdict()
}
