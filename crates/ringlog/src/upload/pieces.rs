//! Finds the pieces in a stream of bytes.

use nor_hal::for_stores::bytes;

use super::piece::{NoPiece, PieceHeader};

/// Splits a stream of bytes, such as a file or a serial line, into the pieces that it holds.
///
/// It yields each whole piece, and each run of other bytes between pieces. Give them all to
/// [`Receiver::receive`](super::Receiver::receive), which reports such a run as a damaged piece.
#[derive(Clone, Debug)]
pub struct Pieces<'a> {
    rest: &'a [u8],
    may_grow: bool,
}

impl<'a> Pieces<'a> {
    /// The pieces of a whole stream, or of its last part.
    pub const fn new(stream: &'a [u8]) -> Self {
        Self { rest: stream, may_grow: false }
    }

    /// The pieces in the part of a stream that has arrived so far. It stops before a piece that
    /// may be incomplete, and leaves that in [`rest`](Self::rest).
    pub const fn so_far(stream: &'a [u8]) -> Self {
        Self { rest: stream, may_grow: true }
    }

    /// The bytes that have not been yielded. At the end of the iteration there are fewer than
    /// [`MAX_PIECE`](super::MAX_PIECE). Put them before the bytes that arrive next.
    pub const fn rest(&self) -> &'a [u8] {
        self.rest
    }
}

impl<'a> Iterator for Pieces<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let mut len = 0;
        while len < self.rest.len() {
            match PieceHeader::decode(bytes::after(self.rest, len)) {
                Ok((.., piece_len)) if len == 0 => len = piece_len,
                Ok(_) => {}
                Err(NoPiece::Incomplete) if self.may_grow => {}
                Err(_) => {
                    len += 1;
                    continue;
                }
            }
            break;
        }
        let found;
        (found, self.rest) = bytes::split(self.rest, len);
        (len > 0).then_some(found)
    }
}
