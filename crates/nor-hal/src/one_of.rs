//! The type that stands for either of two types of flash.

/// Either of two types of flash, as one type. It is a `Flash` in both APIs.
///
/// The compiler makes a copy of a store's code for each type of flash that it is used with. If
/// your firmware keeps the same kind of store on two chips, wrap each in this, and one copy
/// serves both. Its error is a `OneOf` too, with that driver's error. Nest it for more types.
///
/// ```
/// use nor_hal::OneOf;
/// use nor_hal::blocking::Flash;
/// # let internal = nor_sim::TypedFlash::<1, 8, 2048>::blank(16 * 1024)?;
/// # let external = nor_sim::TypedFlash::<1, 1, 4096>::blank(64 * 1024)?;
///
/// let chips = [OneOf::First(internal), OneOf::Second(external)];
/// assert_eq!(chips.map(|chip| chip.geometry().erase_size), [2048, 4096]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub enum OneOf<A, B> {
    /// The first type of flash, or its error.
    First(A),
    /// The second type of flash, or its error.
    Second(B),
}
