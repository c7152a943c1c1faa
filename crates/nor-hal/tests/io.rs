//! Regions, partitions and the ECC adapter, on the strictest simulated devices.

use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
use nor_hal::blocking::{Ecc, Flash, Programmer, Region, SharedFlash};
use nor_hal::{Crc32c, GeometryError, IoError, PartitionError};
use nor_sim::{Device, Fault, FlashConfig, Injection, Rng, SimError, SimFlash, TypedFlash};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn strict(read: u32, word: u32) -> SimFlash {
    SimFlash::new(
        FlashConfig::new(4096)
            .with_read_size(read)
            .with_word_size(word)
            .with_erase_size(1024)
            .with_aligned_buffers(true),
    )
    .unwrap()
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_bytes_read_back_from_any_offset_into_any_buffer(
        read in 0..6u32, word in 0..6u32, len in 0..700usize, from in 0..700usize, skew in 0..4usize, piece in 1..300usize,
    ) {
        let flash = strict(1 << read, 1 << word);
        let mut region = Region::new(flash.clone(), 1024..3072).unwrap();
        let data = Rng::new(len as u64).bytes(len);
        let mut programmer = Programmer::<256>::new(96);
        for piece in data.chunks(piece) {
            programmer.push(&mut region, piece).unwrap();
        }
        programmer.flush(&mut region).unwrap();
        let from = from.min(len);
        let mut buffer = vec![0; skew + len - from];
        region.read(96 + from as u32, &mut buffer[skew..]).unwrap();
        prop_assert_eq!(&buffer[skew..], &data[from..]);
        prop_assert_eq!(&flash.image()[1120..1120 + len], &data[..]);
        prop_assert_eq!(flash.violation(), None);
    }

    #[test]
    fn a_checksum_continues_from_any_split(data in any::<Vec<u8>>(), split in any::<usize>()) {
        let (first, rest) = data.split_at(split % (data.len() + 1));
        prop_assert_eq!(Crc32c::resume(Crc32c::of(first).value()).update(rest), Crc32c::of(&data));
    }
}

#[test]
fn a_region_refuses_to_leave_its_range() {
    let flash = strict(1, 4);
    let mut region = Region::new(flash.clone(), 1024..2048).unwrap();
    assert_eq!(region.read(1020, &mut [0; 5]), Err(IoError::OutOfRange));
    assert_eq!(region.write(1024, &[0]), Err(IoError::OutOfRange));
    assert_eq!(region.write(u32::MAX - 3, &[0; 8]), Err(IoError::OutOfRange));
    assert_eq!(region.write(2, &[0]), Err(IoError::OutOfRange));
    assert_eq!(region.erase(0..2048), Err(IoError::OutOfRange));
    assert_eq!(flash.mutations(), 0);
}

#[test]
fn a_range_must_be_whole_sectors_of_the_device() {
    let geometry = strict(1, 1).geometry();
    assert_eq!(geometry.sectors(1024..), Ok(1024..4096));
    assert_eq!(geometry.sectors(1..1024), Err(GeometryError::Unaligned));
    assert_eq!(geometry.sectors(0..5120), Err(GeometryError::OutOfBounds));
    assert_eq!(geometry.sectors(0..=u32::MAX), Err(GeometryError::OutOfBounds));
    assert_eq!(
        nor_hal::Geometry { word_size: 64, ..geometry }.sectors(..),
        Err(GeometryError::WordSize)
    );
    assert_eq!(
        nor_hal::Geometry { erase_size: 0, ..geometry }.sectors(..),
        Err(GeometryError::EraseSize)
    );
}

#[test]
fn writes_and_erases_that_do_not_stick_are_reported() {
    let flash = strict(1, 1);
    let mut region = Region::new(flash.clone(), ..).unwrap();
    region.write(0, &[0; 8]).unwrap();
    flash.wear_out(0);
    assert_eq!(region.write(8, b"data"), Err(IoError::Verify));
    assert_eq!(region.erase(0..1024), Err(IoError::Verify));
}

#[test]
fn ones_are_never_programmed() {
    let flash = strict(1, 4);
    Region::new(flash.clone(), ..).unwrap().write(0, &[0xFF; 200]).unwrap();
    assert_eq!(flash.mutations(), 0);
}

#[test]
fn only_torn_words_become_junk_and_bus_errors_pass_through() {
    let mut flash = strict(1, 8);
    let mut adapter = Ecc::new(flash.clone(), SimError::is_ecc);
    let mut region = Region::new(&mut adapter, ..).unwrap();
    region.erase(0..1024).unwrap();
    region.write(0, b"neighbor").unwrap();
    let intact = flash.snapshot();
    let torn = (0..).find(|&seed| {
        flash.restore(&intact);
        flash.arm(Injection { fault: Fault::EccRead, skip: 0, seed });
        region.write(8, b"torn....").unwrap_err();
        flash.power_cycle(0);
        flash.read_aligned(8, &mut nor_hal::Aligned([0; 8])) == Err(SimError::Ecc)
    });
    let mut bytes = [0; 24];
    region.read(0, &mut bytes).unwrap();
    assert_eq!(&bytes, b"neighborZZZZZZZZ\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF", "seed {torn:?}");
    flash.arm(Injection { fault: Fault::BusError, skip: 1, seed: 0 });
    assert_eq!(region.read(0, &mut bytes), Err(IoError::Device(SimError::Bus)));
}

#[test]
fn partitions_share_a_chip_and_stay_apart() {
    let chip = SharedFlash::new(TypedFlash::<1, 1, 1024>::blank(4096).unwrap());
    let (mut low, mut high) = (chip.partition(..1024).unwrap(), chip.partition(1024..).unwrap());
    low.write(1023, &[1]).unwrap();
    high.write(0, &[2]).unwrap();
    assert_eq!(low.write(1023, &[0, 0]), Err(PartitionError::OutOfBounds));
    assert_eq!(low.erase(0, 2048), Err(PartitionError::OutOfBounds));
    assert_eq!(high.read(u32::MAX, &mut [0; 2]), Err(PartitionError::OutOfBounds));
    assert_eq!((low.capacity(), high.capacity()), (1024, 3072));
    assert_eq!(chip.release().sim().image()[1023..1025], [1, 2]);
}

#[test]
fn a_cancelled_async_partition_frees_the_chip() {
    use nor_hal::asynch::{Region, SharedFlash};
    let flash = TypedFlash::<1, 1, 1024>::blank(2048).unwrap();
    let chip = SharedFlash::new(flash.clone());
    let mut low = Region::new(chip.partition(..1024).unwrap(), ..).unwrap();
    let mut high = Region::new(chip.partition(1024..).unwrap(), ..).unwrap();
    flash.sim().arm(Injection { fault: Fault::Cancellation, skip: 0, seed: 0 });
    assert_eq!(nor_sim::block_on(low.write(0, b"one")), Err(nor_sim::Cancelled));
    assert_eq!(nor_sim::block_on(high.write(0, b"two")), Ok(Ok(())));
    assert_eq!(&flash.sim().image()[1024..1027], b"two");
}
