//! The machine on the blocking API.
#![no_std]
#![no_main]

#[cortex_m_rt::entry]
fn main() -> ! {
    let board = board::Board::take().expect("nothing else takes the board");
    example::console::conclude(example::blocking::run(board))
}
