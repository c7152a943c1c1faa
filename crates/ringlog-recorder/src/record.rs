//! The records that this crate puts in a log.

/// The most bytes in one record of the queue.
pub const MAX_RECORD: usize = 255;

/// Stands in the log for a record that the queue or a page cannot hold.
/// Like the line of [`dropped`], it fits the smallest page that ringlog allows.
pub(crate) const TOO_LONG: &[u8] = b"[1 record dropped: too long]";

/// Gives `write` the parts of the line that stands for `count` dropped records.
/// It avoids `core::fmt`, which firmware that logs through defmt may not link otherwise.
pub(crate) fn dropped(count: u32, mut write: impl FnMut(&[u8])) {
    write(b"[");
    let mut unit = 1_000_000_000;
    while unit > 0 {
        if count >= unit {
            write(&[b'0' + (count / unit % 10) as u8]);
        }
        unit /= 10;
    }
    write(if count == 1 { b" record dropped]" } else { b" records dropped]" });
}

/// Names the firmware that wrote a defmt record: the first four bytes of its GNU build ID.
///
/// A defmt frame means nothing without the ELF file of the very build that wrote it. A log
/// outlives firmware updates and loses its oldest records, so each record names its own build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "defmt", derive(defmt::Format))]
pub struct BuildId(pub [u8; 4]);

impl BuildId {
    /// The running firmware's ID. Link with `--build-id=sha1` and `-Tringlog-recorder.x`.
    #[inline]
    #[allow(unsafe_code)]
    pub fn linked() -> Self {
        unsafe extern "C" {
            // SAFETY: the linker script points this at four constant bytes, or stops the link.
            safe static __ringlog_recorder_build_id: [u8; 4];
        }
        Self(__ringlog_recorder_build_id)
    }
}

impl core::fmt::Display for BuildId {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        write!(f, "{:08x}", u32::from_be_bytes(self.0))
    }
}

/// A record of the defmt back end: the byte `FF`, which no UTF-8 text has, the four bytes of the
/// [`BuildId`], and one frame.
///
/// ```
/// use ringlog_recorder::{BuildId, DefmtRecord};
///
/// let record = DefmtRecord::parse(&[0xFF, 1, 2, 3, 4, 7, 0]).unwrap();
/// assert_eq!((record.build, record.frame), (BuildId([1, 2, 3, 4]), &[7, 0][..]));
/// assert_eq!(DefmtRecord::parse(b"a line of text"), None);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DefmtRecord<'a> {
    /// The firmware that wrote it.
    pub build: BuildId,
    /// The frame, with no rzCOBS encoding, as `defmt_decoder::Table::decode` takes it.
    pub frame: &'a [u8],
}

impl<'a> DefmtRecord<'a> {
    pub(crate) const MARKER: u8 = 0xFF;

    /// Splits a record of a log into its parts, or gives `None` if it is not a defmt record.
    pub fn parse(record: &'a [u8]) -> Option<Self> {
        let (build, frame) = record.strip_prefix(&[Self::MARKER])?.split_first_chunk()?;
        (record.len() <= MAX_RECORD).then_some(Self { build: BuildId(*build), frame })
    }
}
