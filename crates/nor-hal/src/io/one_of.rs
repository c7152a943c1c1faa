//! Makes two types of flash into one, so that a store's code is linked once.

use super::{Flash, MultiwriteFlash, flavor};
use crate::{Geometry, OneOf};

#[flavor(AFIT)]
impl<A: Flash, B: Flash> Flash for OneOf<A, B> {
    type Error = OneOf<A::Error, B::Error>;

    #[inline(never)]
    fn geometry(&self) -> Geometry {
        match self {
            Self::First(flash) => flash.geometry(),
            Self::Second(flash) => flash.geometry(),
        }
    }

    async fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        match self {
            Self::First(flash) => flash.read_aligned(address, bytes).await.map_err(OneOf::First),
            Self::Second(flash) => flash.read_aligned(address, bytes).await.map_err(OneOf::Second),
        }
    }

    async fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        match self {
            Self::First(flash) => flash.program(address, bytes).await.map_err(OneOf::First),
            Self::Second(flash) => flash.program(address, bytes).await.map_err(OneOf::Second),
        }
    }

    async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        match self {
            Self::First(flash) => flash.erase_sectors(from, to).await.map_err(OneOf::First),
            Self::Second(flash) => flash.erase_sectors(from, to).await.map_err(OneOf::Second),
        }
    }
}

borrowed_flash!([A: Flash, B: Flash] OneOf<A, B>);

impl<A: MultiwriteFlash, B: MultiwriteFlash> MultiwriteFlash for OneOf<A, B> {}
impl<A: MultiwriteFlash, B: MultiwriteFlash> MultiwriteFlash for &mut OneOf<A, B> {}
