//! The start of a collection in stock order, so that cuts leave what stock firmware's would.

use nor_hal::blocking::Region;
use nor_sim::{SimFlash, Stop};

/// Copies the records of the `nth` data page that are not dirty, word by word from the front.
pub fn copy(flash: &SimFlash, page_size: usize, nth: usize) -> Result<(), Stop> {
    let image = flash.image();
    let is_swap = |page: &[u8]| page[4] == 0xFF;
    let swap = image.chunks(page_size).position(is_swap);
    let source = image.chunks(page_size).filter(|page| !is_swap(page)).nth(nth);
    let (Some(swap), Some(source)) = (swap, source) else {
        return Err(Stop::Broken("a volume that needs no repair lacks a page".into()));
    };
    let mut region = Region::new(flash.clone(), ..).map_err(Stop::failed)?;
    let (mut rest, mut to) = (&source[8..], (swap * page_size) as u32 + 8);
    while let [_, _, low, high, ..] = *rest
        && let Some((record, later)) =
            rest.split_at_checked(12 + 4 * usize::from(u16::from_le_bytes([low, high])))
    {
        if record[..2] != [0; 2] && record[4..6] != [0xFF; 2] {
            for word in record.chunks(4) {
                region.write(to, word).map_err(Stop::failed)?;
                to += 4;
            }
        }
        rest = later;
    }
    Ok(())
}
