//! Lets one adapter drive a store's blocking and async APIs.

/// Which API a case uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flavor {
    Blocking,
    Async,
}

impl Flavor {
    /// Alternates from one pass over a matrix of `rows` to the next, and from row to row.
    pub fn of_case(case: u64, rows: usize) -> Self {
        let rows = rows as u64;
        if (case / rows + case % rows).is_multiple_of(2) { Self::Blocking } else { Self::Async }
    }
}

/// A store of either flavor.
pub enum Either<B, A> {
    Blocking(B),
    Async(A),
}

/// `call!(store, name => name.method())` makes the call in the store's flavor.
/// If it is cancelled, the enclosing function returns that.
macro_rules! call {
    ($store:expr, $name:ident => $call:expr) => {
        match &mut *$store {
            $crate::fuzz::flavor::Either::Blocking($name) => $call,
            $crate::fuzz::flavor::Either::Async($name) => nor_sim::block_on($call)?,
        }
    };
}

/// `open!(flavor, store_crate, |api, hal| api::Store::mount(hal::Ecc::new(..)))` builds a
/// store, with the two names bound to that flavor's modules.
macro_rules! open {
    ($flavor:expr, $($krate:ident)::+, |$api:ident, $hal:ident| $call:expr) => {
        match $flavor {
            $crate::fuzz::flavor::Flavor::Blocking => {
                #[allow(unused_imports)]
                use {::$($krate)::+::blocking as $api, nor_hal::blocking as $hal};
                $call.map($crate::fuzz::flavor::Either::Blocking)
            }
            $crate::fuzz::flavor::Flavor::Async => {
                #[allow(unused_imports)]
                use {::$($krate)::+::asynch as $api, nor_hal::asynch as $hal};
                nor_sim::block_on($call)?.map($crate::fuzz::flavor::Either::Async)
            }
        }
    };
}
