//! The functions of each store.
//!
//! Each handle's C struct is an array of `size_t`, so that one length serves 32-bit and 64-bit
//! targets. The lengths leave room for the stores to grow, and the build fails if one outgrows that.
//!
//! A store's errors end in a wildcard, so that one which is added later gives `NORKIT_ERR_OTHER`.

#[cfg(feature = "norfat")]
pub mod norfat;
#[cfg(feature = "norkv")]
pub mod norkv;
#[cfg(feature = "ringlog")]
pub mod ringlog;
#[cfg(feature = "shadow")]
pub mod shadow;
#[cfg(feature = "txeeprom")]
pub mod txeeprom;
