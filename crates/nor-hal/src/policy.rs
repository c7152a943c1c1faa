//! Whether a store may write to flash that it finds blank.

/// Where a store may write after a mount. It is chosen at run time, and is not stored.
///
/// A power cut in the first microseconds of a program can leave a *faint tear*: cells with a
/// little charge, which read blank on one boot and programmed on the next. Nothing on flash
/// shows that it happened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
#[non_exhaustive]
pub enum WritePolicy {
    /// Go on writing where the last boot stopped, if the flash there reads blank.
    ///
    /// This assumes that a write which was cut changed at least one bit firmly, or none at all.
    /// A write on top of a faint tear can be lost after it has returned `Ok`.
    #[default]
    TrustBlank,
    /// Write only to flash that has been erased since the mount.
    ///
    /// This survives faint tears. It costs at least one erase in every boot that writes.
    EraseFirst,
}
