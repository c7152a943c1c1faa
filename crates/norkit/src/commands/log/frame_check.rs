//! Checks the lengths in a defmt frame before `defmt-decoder` sees it.
//!
//! That crate reserves memory for as many elements as a slice claims to have. A false claim of
//! billions would end the process, and records can come from anywhere.

use std::collections::{BTreeMap, HashMap};

use defmt_parser::{Fragment, ParserMode, Type};
use object::{Object, ObjectSymbol};
use ringlog_recorder::MAX_RECORD;

/// A firmware's format strings.
#[derive(Default)]
pub struct Formats {
    by_number: HashMap<u64, String>,
    timestamp: String,
}

/// Takes a little-endian number of `len` bytes.
fn take(frame: &mut &[u8], len: usize) -> Option<usize> {
    Some(frame.split_off(..len)?.iter().rfold(0, |high, &byte| high << 8 | usize::from(byte)))
}

impl Formats {
    /// Each string is a symbol, whose name is JSON and whose address is the string's number.
    pub fn of(elf: &object::File<'_>) -> Self {
        let mut formats = Self::default();
        for symbol in elf.symbols() {
            let name = serde_json::from_slice(symbol.name_bytes().unwrap_or_default());
            let name: serde_json::Value = name.unwrap_or_default();
            match (name["tag"].as_str(), name["data"].as_str()) {
                (Some("defmt_timestamp"), Some(format)) => formats.timestamp = format.into(),
                (Some(tag), Some(format)) if tag.starts_with("defmt_") => {
                    formats.by_number.insert(symbol.address(), format.into());
                }
                _ => {}
            }
        }
        formats
    }

    /// Gives `None` if `frame` does not hold all that it claims to.
    pub fn check(&self, mut frame: &[u8]) -> Option<()> {
        let format = self.take_format(&mut frame)?;
        self.skip_arguments(&self.timestamp, &mut frame)?;
        self.skip_arguments(format, &mut frame)
    }

    fn take_format(&self, frame: &mut &[u8]) -> Option<&str> {
        self.by_number.get(&(take(frame, 2)? as u64)).map(String::as_str)
    }

    fn skip_arguments(&self, format: &str, frame: &mut &[u8]) -> Option<()> {
        // A format can show one argument several times, or several ranges of its bits.
        let mut arguments = BTreeMap::new();
        for fragment in defmt_parser::parse(format, ParserMode::ForwardsCompatible).ok()? {
            if let Fragment::Parameter(parameter) = fragment {
                let argument = arguments.entry(parameter.index).or_insert(parameter.ty.clone());
                if let (Type::BitField(all), Type::BitField(bits)) = (argument, parameter.ty) {
                    *all = all.start.min(bits.start)..all.end.max(bits.end);
                }
            }
        }
        arguments.values().try_for_each(|argument| self.skip_argument(argument, frame))
    }

    fn skip_argument(&self, argument: &Type, frame: &mut &[u8]) -> Option<()> {
        let len = match argument {
            Type::Bool | Type::I8 | Type::U8 => 1,
            Type::I16 | Type::U16 | Type::IStr => 2,
            Type::I32 | Type::U32 | Type::Isize | Type::Usize | Type::F32 | Type::Char => 4,
            Type::I64 | Type::U64 | Type::F64 => 8,
            Type::I128 | Type::U128 => 16,
            Type::BitField(bits) => {
                usize::from(bits.end.div_ceil(8) - bits.start / 8).next_power_of_two()
            }
            Type::U8Array(len) => *len,
            Type::Str | Type::U8Slice => take(frame, 4)?,
            Type::Debug | Type::Display => frame.iter().position(|&byte| byte == 0xFF)? + 1,
            Type::Format => return self.skip_values(1, frame),
            Type::FormatArray(count) => return self.skip_values(*count, frame),
            Type::FormatSlice => {
                let count = take(frame, 4).filter(|&count| count <= MAX_RECORD)?;
                return self.skip_values(count, frame);
            }
            Type::FormatSequence => {
                while !frame.starts_with(&[0, 0]) {
                    self.skip_arguments(self.take_format(frame)?, frame)?;
                }
                2
            }
        };
        frame.split_off(..len).map(drop)
    }

    /// Skips the number of a type's format, and `count` values of that type.
    fn skip_values(&self, count: usize, frame: &mut &[u8]) -> Option<()> {
        let variants: Vec<&str> = self.take_format(frame)?.split('|').collect();
        let discriminant_len = match variants.len() {
            1 => 0,
            2..=256 => 1,
            _ => 2,
        };
        (0..count).try_for_each(|_| {
            self.skip_arguments(variants.get(take(frame, discriminant_len)?)?, frame)
        })
    }
}
