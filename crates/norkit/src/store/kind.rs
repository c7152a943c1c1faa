//! The trait that each kind of store implements.

use std::ops::Range;

use super::located::{Labels, Located};
use super::report::Report;
use super::scan::Scan;
use crate::image::Image;

/// One kind of store, such as ringlog.
///
/// This is all that the shared code needs for `inspect`, `export`, `info` and `check`, and for
/// keeping another kind's `format` from overwriting the store.
pub trait StoreKind {
    /// How the tool names and draws this kind of store.
    fn labels(&self) -> Labels;

    /// Finds every store of this kind among the addresses in `window`. A format whose headers
    /// record its geometry can leave the work to [`scan`](super::scan::scan).
    fn find(&self, image: &Image, window: Range<u64>) -> Scan;

    /// Reads and verifies the whole of one store. It must not change the image.
    fn examine(&self, located: &Located) -> anyhow::Result<Report>;
}
