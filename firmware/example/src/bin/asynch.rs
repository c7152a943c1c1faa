//! The machine on the async API. Any executor will do.
#![no_std]
#![no_main]

#[cortex_m_rt::entry]
fn main() -> ! {
    let board = board::Board::take().expect("nothing else takes the board");
    example::console::conclude(embassy_futures::block_on(example::asynch::run(board)))
}
