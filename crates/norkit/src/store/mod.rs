//! Finding stores in an image, and describing them.
//!
//! This layer names no particular store. It reaches each one through the [`StoreKind`] trait.

mod catalog;
mod kind;
mod locate;
mod located;
mod report;
mod scan;

pub use catalog::{Catalog, Contents, Unsupported};
pub use kind::StoreKind;
pub use locate::{NOT_FOUND, locate, locate_smallest, only_store};
pub use located::{Labels, Located};
pub use report::{Finding, Health, Report};
pub use scan::{Found, Header, Scan, scan};
