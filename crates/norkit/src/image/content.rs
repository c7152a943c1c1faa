//! Reading an image by address, whether it is dense or sparse.

use std::ops::Range;

use nor_hal::{ERASED, is_erased};

use super::Image;
use super::hex::ADDRESS_SPACE;

impl Image {
    pub fn is_hex(&self) -> bool {
        self.0.borrow().hex.is_some()
    }

    /// Whether it is a HEX file that stops before its end record.
    pub fn is_cut_short(&self) -> bool {
        self.0.borrow().hex.as_ref().is_some_and(|hex| !hex.is_complete)
    }

    /// From the first byte that the file gives to just past the last.
    pub fn extent(&self) -> Range<u64> {
        let content = self.0.borrow();
        content.hex.as_ref().map_or(0..content.bytes.len() as u64, |hex| hex.extent.clone())
    }

    /// Where knowledge ends. A complete HEX file may leave out any erased bytes, the last too.
    pub fn end(&self) -> u64 {
        if self.is_hex() && !self.is_cut_short() { ADDRESS_SPACE } else { self.extent().end }
    }

    /// Visits the address and bytes of each run that the file gives in `range`, in order.
    pub fn for_each_run(&self, range: Range<u64>, mut visit: impl FnMut(u64, &[u8])) {
        let mut clipped = |start: u64, run: &[u8]| {
            let (from, to) = (range.start.max(start), range.end.min(start + run.len() as u64));
            if from < to {
                visit(from, &run[(from - start) as usize..(to - start) as usize]);
            }
        };
        let content = self.0.borrow();
        let Some(hex) = &content.hex else { return clipped(0, &content.bytes) };
        let first = hex.runs.partition_point(|(at, run)| at + run.len() as u64 <= range.start);
        for (at, run) in hex.runs[first..].iter().take_while(|(at, _)| *at < range.end) {
            clipped(*at, run);
        }
    }

    /// The addresses of those runs.
    pub fn runs(&self, range: Range<u64>) -> Vec<Range<u64>> {
        let (extent, mut runs) = (self.extent(), Vec::new());
        self.for_each_run(range.start.max(extent.start)..range.end.min(extent.end), |at, run| {
            runs.push(at..at + run.len() as u64);
        });
        runs
    }

    /// What the file lacks reads as erased.
    pub fn read(&self, address: u64, bytes: &mut [u8]) {
        bytes.fill(ERASED);
        self.for_each_run(address..address + bytes.len() as u64, |at, run| {
            bytes[(at - address) as usize..][..run.len()].copy_from_slice(run);
        });
    }

    /// A copy of `range`. What the file lacks reads as erased.
    pub fn copy(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.read(range.start, &mut bytes);
        bytes
    }

    /// A copy of `range`, unless that passes the [end](Self::end).
    pub fn get(&self, range: Range<u64>) -> Option<Vec<u8>> {
        (range.end <= self.end()).then(|| self.copy(range))
    }

    pub fn is_erased(&self, range: Range<u64>) -> bool {
        let mut erased = true;
        self.for_each_run(range, |_, run| erased = erased && is_erased(run));
        erased
    }
}
