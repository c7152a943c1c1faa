//! Runs the tasks and the soak test of `boards/` under Embassy's executor.

mod defmt;
mod rig;
mod soak;
mod tasks;

use anyhow::Context;

use rig::{Board, Rig};

pub fn run() -> anyhow::Result<()> {
    let rig = &Rig::build()?;
    std::thread::scope(|scope| {
        let runs = Board::ALL.map(|board| {
            scope.spawn(move || {
                let name = board.name();
                let tasks = tasks::test(rig, board).with_context(|| format!("{name}'s tasks"))?;
                let soak = soak::test(rig, board).with_context(|| format!("{name}'s soak test"))?;
                println!("{name}: {tasks}; {soak}");
                Ok(())
            })
        });
        runs.into_iter().try_for_each(|run| run.join().expect("a run panicked"))
    })
}
