//! Part of QEMU's SPI flash, with the words and sectors of a board's flash.

use nor_hal::Geometry;
use nor_hal::asynch::{Flash, Partition, SharedFlash, SpiNor};

pub type Chip = SpiNor<board::Spi, board::Delay>;

const CHIP_SECTOR: u32 = 4096;

pub struct Shape {
    pub word_size: u32,
    /// At most the chip's. Each sector takes a whole one of the chip's.
    pub sector_size: u32,
    pub sectors: u32,
}

/// Its geometry is a value, so all the boards share one copy of each store's code.
pub struct BoardFlash {
    partition: Partition<'static, Chip>,
    shape: Shape,
}

impl BoardFlash {
    pub fn new(chip: &'static SharedFlash<Chip>, start: u32, shape: Shape) -> Self {
        let partition = chip.partition(start..start + shape.sectors * CHIP_SECTOR);
        Self { partition: partition.expect("the chip is large enough"), shape }
    }

    /// Where `address` is in the partition, and how many of `len` bytes lie in its sector.
    fn locate(&self, address: u32, len: usize) -> (u32, usize) {
        let (sector, within) = (address / self.shape.sector_size, address % self.shape.sector_size);
        (sector * CHIP_SECTOR + within, len.min((self.shape.sector_size - within) as usize))
    }
}

impl Flash for BoardFlash {
    type Error = <Partition<'static, Chip> as Flash>::Error;

    fn geometry(&self) -> Geometry {
        let Shape { word_size, sector_size, sectors } = self.shape;
        Geometry {
            read_size: 1,
            word_size,
            erase_size: sector_size,
            capacity: sectors * sector_size,
        }
    }

    async fn read_aligned(&mut self, address: u32, bytes: &mut [u8]) -> Result<(), Self::Error> {
        let mut done = 0;
        while done < bytes.len() {
            let (at, len) = self.locate(address + done as u32, bytes.len() - done);
            self.partition.read_aligned(at, &mut bytes[done..][..len]).await?;
            done += len;
        }
        Ok(())
    }

    async fn program(&mut self, address: u32, bytes: &[u8]) -> Result<(), Self::Error> {
        let mut done = 0;
        while done < bytes.len() {
            let (at, len) = self.locate(address + done as u32, bytes.len() - done);
            self.partition.program(at, &bytes[done..][..len]).await?;
            done += len;
        }
        Ok(())
    }

    async fn erase_sectors(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        self.partition.erase_sectors(self.locate(from, 0).0, self.locate(to, 0).0).await
    }
}
