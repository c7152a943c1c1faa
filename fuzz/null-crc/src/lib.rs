//! The part of the `crc` crate's API that norkit uses, with a constant result.
//!
//! A fuzzer cannot solve a CRC. With this in its place, any change to an image
//! keeps its checksums valid, as a crafted image's would be.
#![no_std]

use core::marker::PhantomData;

pub struct Algorithm<W>(W);

pub const CRC_32_ISCSI: Algorithm<u32> = Algorithm(0xC3C3_C3C2);

pub const CRC_16_IBM_3740: Algorithm<u16> = Algorithm(0xC3C2);

pub struct Table<const LANES: usize>;

pub type NoTable = Table<0>;

pub struct Crc<W, T = Table<1>>(W, PhantomData<T>);

impl<W: Copy, T> Crc<W, T> {
    pub const fn new(algorithm: &Algorithm<W>) -> Self {
        Self(algorithm.0, PhantomData)
    }

    pub const fn digest_with_initial(&self, _: W) -> Digest<W> {
        Digest(self.0)
    }
}

pub struct Digest<W>(W);

impl<W> Digest<W> {
    pub fn update(&mut self, _: &[u8]) {}

    pub fn finalize(self) -> W {
        self.0
    }
}
