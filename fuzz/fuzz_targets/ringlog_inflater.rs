//! ringlog's inflater must give the same record as miniz_oxide for any body, or refuse
//! it as miniz_oxide does.
//!
//! The codec is private to ringlog, so this target compiles its source. That also lets
//! the fuzzer choose where a body is cut into pieces.
#![no_main]
#![cfg_attr(test, allow(clippy::duplicate_mod, reason = "the codec then loads its tests too"))]

#[allow(dead_code, unused_imports, unexpected_cfgs, reason = "only the inflater is used here")]
#[path = "../../crates/ringlog/src/codec/mod.rs"]
mod codec;
#[path = "../../crates/ringlog/src/codec/tests/oracle.rs"]
mod oracle;
#[path = "../../crates/ringlog/src/codec/tests/streams.rs"]
mod streams;

/// All that the codec uses from the rest of ringlog.
mod layout {
    #[allow(dead_code, reason = "the codec must refuse the kinds that are not records")]
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub enum Kind {
        Raw,
        Fixed,
        Learned,
        Blocks,
        Table,
    }
}

#[derive(Debug, arbitrary::Arbitrary)]
struct Input<'a> {
    kind: u8,
    window: u8,
    /// Chooses a history, a table and a valid body.
    seed: u16,
    piece_lens: [u8; 3],
    /// The bits to flip in that body, as an offset and a mask.
    flips: [(u16, u8); 2],
    /// If there is a `tail`, it replaces the body after this many bytes.
    keep: u8,
    tail: &'a [u8],
}

libfuzzer_sys::fuzz_target!(|input: Input<'_>| {
    let mut rng = nor_sim::Rng::new(input.seed.into());
    let kind = streams::RECORD_KINDS[usize::from(input.kind % 4)];
    let (mut case, _) = streams::valid_case(&mut rng, kind, 512 << (input.window % 7));
    for (at, mask) in input.flips {
        if let Some(byte) = case.body.get_mut(usize::from(at)) {
            *byte ^= mask;
        }
    }
    if !input.tail.is_empty() {
        case.body.truncate(input.keep.into());
        case.body.extend(input.tail);
        case.body.truncate(codec::MAX_RECORD);
    }
    let mut piece_lens = input.piece_lens.into_iter().cycle();
    case.check(&mut codec::Inflater::new(), || piece_lens.next().map_or(0, usize::from) + 1);
});
