//! An image's bytes, which are read and written by address whatever the file format.

use std::cell::{Ref, RefCell};
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::ops::Range;
use std::rc::Rc;

use nor_hal::{ERASED, Geometry, is_erased};

use super::device::Device;
use super::hex::Hex;
use super::limits::ADDRESS_SPACE;

#[derive(Default)]
struct Content {
    bytes: Vec<u8>,
    /// Used in place of `bytes` if the file is Intel HEX. Such an image is never written.
    hex: Option<Hex>,
    /// The file that every change is also written to, if it was opened for writing.
    file: Option<File>,
    /// The MTD device that every change is also written to, if the image is one.
    device: Option<Device>,
    /// Whether `file` has changes that may not be on the disk yet.
    unsynced: bool,
    /// The chip that a new store in memory was built for.
    made_for: Option<Geometry>,
}

/// A shared handle to an image's bytes.
#[derive(Clone)]
pub struct Image(Rc<RefCell<Content>>);

impl Image {
    fn new(content: Content) -> Self {
        Self(Rc::new(RefCell::new(content)))
    }

    /// An image that exists only in memory.
    pub fn in_memory(bytes: Vec<u8>) -> Self {
        Self::new(Content { bytes, ..Content::default() })
    }

    /// A blank image in memory, which remembers the chip that it stands for.
    pub(super) fn blank(geometry: Geometry) -> Self {
        let bytes = vec![ERASED; geometry.capacity as usize];
        Self::new(Content { bytes, made_for: Some(geometry), ..Content::default() })
    }

    /// The `bytes` of a raw dump. If `file` is given, every change is also written to it.
    pub(super) fn from_raw(bytes: Vec<u8>, file: Option<File>) -> Self {
        Self::new(Content { bytes, file, ..Content::default() })
    }

    pub(super) fn from_hex(hex: Hex) -> Self {
        Self::new(Content { hex: Some(hex), ..Content::default() })
    }

    /// Reads the whole of `device`. Every change is also written to it.
    pub(super) fn from_device(mut device: Device) -> io::Result<Self> {
        let len = device.geometry().capacity as usize;
        let mut bytes = vec![0; len];
        device.read(&mut bytes, 0..len)?;
        Ok(Self::new(Content { bytes, device: Some(device), ..Content::default() }))
    }

    /// The chip that the image was built for, if it began as a blank chip in memory.
    pub fn made_for(&self) -> Option<Geometry> {
        self.0.borrow().made_for
    }

    /// All the bytes of a raw image. For Intel HEX the slice is empty.
    pub fn bytes(&self) -> Ref<'_, [u8]> {
        Ref::map(self.0.borrow(), |content| content.bytes.as_slice())
    }

    /// Whether this is real flash, and not a file.
    pub fn is_device(&self) -> bool {
        self.0.borrow().device.is_some()
    }

    /// Runs `work` on the device and its bytes, if a device backs the image.
    pub(super) fn on_device<T>(&self, work: impl FnOnce(&mut Device, &mut [u8]) -> T) -> Option<T> {
        let Content { bytes, device, .. } = &mut *self.0.borrow_mut();
        device.as_mut().map(|device| work(device, bytes))
    }

    /// Checks that a partition at `base`, made for `geometry`, can be written to this image.
    /// Only a device can refuse, since a file suits any geometry.
    pub fn check_partition(&self, base: u32, geometry: Geometry) -> anyhow::Result<()> {
        self.on_device(|device, _| device.check_partition(base, geometry)).unwrap_or(Ok(()))
    }

    /// Replaces bytes, growing the image with blank ones if need be. On a device,
    /// the bytes must cover whole sectors.
    pub fn write(&self, offset: usize, bytes: &[u8]) -> io::Result<()> {
        if let Some(result) = self.on_device(|device, copy| device.replace(copy, offset, bytes)) {
            return result;
        }
        let content = &mut *self.0.borrow_mut();
        let (start, end) = (offset.min(content.bytes.len()), offset + bytes.len());
        if end > content.bytes.len() {
            content.bytes.resize(end, ERASED);
        }
        content.bytes[offset..end].copy_from_slice(bytes);
        if let Some(file) = &mut content.file {
            content.unsynced = true;
            file.seek(SeekFrom::Start(start as u64))?;
            file.write_all(&content.bytes[start..end])?;
        }
        Ok(())
    }

    /// Shortens the file behind the image to `len` bytes, if there is such a file.
    pub fn shorten_file(&self, len: u64) -> io::Result<()> {
        self.0.borrow().file.as_ref().map_or(Ok(()), |file| file.set_len(len))
    }

    /// Waits until every change so far is on the disk.
    pub fn sync(&self) -> io::Result<()> {
        let content = &mut *self.0.borrow_mut();
        match &content.file {
            Some(file) if std::mem::take(&mut content.unsynced) => file.sync_data(),
            _ => Ok(()),
        }
    }

    pub fn is_hex(&self) -> bool {
        self.0.borrow().hex.is_some()
    }

    /// Whether it is a HEX file that stops before its end record.
    pub fn lacks_end_record(&self) -> bool {
        self.0.borrow().hex.as_ref().is_some_and(|hex| !hex.is_complete)
    }

    /// The addresses from the first byte that the file holds to just past the last.
    pub fn extent(&self) -> Range<u64> {
        let content = self.0.borrow();
        content.hex.as_ref().map_or(0..content.bytes.len() as u64, |hex| hex.extent.clone())
    }

    /// The first address whose content is unknown. A complete HEX file may leave out any
    /// blank bytes, even those at the end, so it describes the whole address space.
    pub fn end(&self) -> u64 {
        if self.is_hex() && !self.lacks_end_record() { ADDRESS_SPACE } else { self.extent().end }
    }

    /// Visits the address and bytes of each run in `range`, in order. A run is a stretch of
    /// consecutive bytes that the file holds: a raw dump is one run, and HEX may have many.
    pub fn for_each_run(&self, range: Range<u64>, mut visit: impl FnMut(u64, &[u8])) {
        let mut clipped = |start: u64, run: &[u8]| {
            let (from, to) = (range.start.max(start), range.end.min(start + run.len() as u64));
            if from < to {
                visit(from, &run[(from - start) as usize..(to - start) as usize]);
            }
        };
        let content = self.0.borrow();
        let Some(hex) = &content.hex else { return clipped(0, &content.bytes) };
        let first = hex.runs.partition_point(|(at, run)| at + run.len() as u64 <= range.start);
        for (at, run) in hex.runs[first..].iter().take_while(|(at, _)| *at < range.end) {
            clipped(*at, run);
        }
    }

    /// The addresses of the runs in `range`.
    pub fn runs(&self, range: Range<u64>) -> Vec<Range<u64>> {
        let (extent, mut runs) = (self.extent(), Vec::new());
        self.for_each_run(range.start.max(extent.start)..range.end.min(extent.end), |at, run| {
            runs.push(at..at + run.len() as u64);
        });
        runs
    }

    /// Fills `bytes` from `address` on. What the file lacks reads as blank.
    pub fn read(&self, address: u64, bytes: &mut [u8]) {
        bytes.fill(ERASED);
        self.for_each_run(address..address + bytes.len() as u64, |at, run| {
            bytes[(at - address) as usize..][..run.len()].copy_from_slice(run);
        });
    }

    /// A copy of `range`. What the file lacks reads as blank.
    pub fn copy(&self, range: Range<u64>) -> Vec<u8> {
        let mut bytes = vec![0; (range.end - range.start) as usize];
        self.read(range.start, &mut bytes);
        bytes
    }

    /// A copy of `range`, unless that passes the [end](Self::end).
    pub fn get(&self, range: Range<u64>) -> Option<Vec<u8>> {
        (range.end <= self.end()).then(|| self.copy(range))
    }

    pub fn is_blank(&self, range: Range<u64>) -> bool {
        let mut blank = true;
        self.for_each_run(range, |_, run| blank = blank && is_erased(run));
        blank
    }
}
