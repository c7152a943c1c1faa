//! Decodes the few kinds of defmt message that `boards/` logs.
//!
//! The `defmt-decoder` crate knows them all, but every build of `xtask` would have to compile it.

use std::collections::HashMap;

use anyhow::{Context, bail};
use object::{Object, ObjectSection, ObjectSymbol};

/// An interned format string.
struct Entry {
    /// For a message, its level.
    tag: String,
    format: String,
}

pub struct Decoder(HashMap<u64, Entry>);

fn take<'a>(bytes: &mut &'a [u8], len: usize) -> anyhow::Result<&'a [u8]> {
    bytes.split_off(..len).context("the frame is too short")
}

fn integer(bytes: &mut &[u8], len: usize) -> anyhow::Result<u64> {
    Ok(take(bytes, len)?.iter().rfold(0, |high, &byte| high << 8 | u64::from(byte)))
}

impl Decoder {
    /// Each string is a symbol, whose name is JSON and whose address is the string's number.
    pub fn new(elf: &[u8]) -> anyhow::Result<Self> {
        let elf = object::File::parse(elf)?;
        let section = elf.section_by_name(".defmt").context("the firmware has no defmt table")?;
        let symbols =
            elf.symbols().filter(|symbol| symbol.section_index() == Some(section.index()));
        let entries = symbols.filter_map(|symbol| {
            let name: serde_json::Value = serde_json::from_str(symbol.name().ok()?).ok()?;
            let tag = name["tag"].as_str()?.strip_prefix("defmt_")?.into();
            Some((symbol.address(), Entry { tag, format: name["data"].as_str()?.into() }))
        });
        Ok(Self(entries.collect()))
    }

    /// The level and the text of a frame that is given in hexadecimal.
    pub fn line(&self, hex: &str) -> anyhow::Result<String> {
        let decode = || {
            let byte = |digits| Ok(u8::from_str_radix(str::from_utf8(digits)?, 16)?);
            let frame = hex.as_bytes().chunks(2).map(byte).collect::<anyhow::Result<Vec<_>>>()?;
            let (tag, text) = self.format(&mut &frame[..])?;
            anyhow::Ok(format!("{tag}: {text}"))
        };
        decode().with_context(|| format!("cannot decode the line {hex:?}"))
    }

    /// Takes the number of a string and then its arguments. Gives its tag, and the filled-in text.
    fn format(&self, bytes: &mut &[u8]) -> anyhow::Result<(&str, String)> {
        let entry = self.0.get(&integer(bytes, 2)?).context("no string has this number")?;
        let (mut text, mut rest) = (String::new(), entry.format.as_str());
        while let Some((before, after)) = rest.split_once('{') {
            let kind;
            (kind, rest) = after.split_once('}').context("a brace is not closed")?;
            text += before;
            text += &self.argument(kind, bytes)?;
        }
        Ok((&entry.tag, text + rest))
    }

    fn argument(&self, kind: &str, bytes: &mut &[u8]) -> anyhow::Result<String> {
        Ok(match kind {
            "" => self.format(bytes)?.1,
            "=u32" => integer(bytes, 4)?.to_string(),
            "=u64" => integer(bytes, 8)?.to_string(),
            "=str" => {
                let len = integer(bytes, 4)? as usize;
                str::from_utf8(take(bytes, len)?)?.into()
            }
            "=__internal_Debug" | "=__internal_Display" => {
                let len = bytes.iter().position(|&byte| byte == 0xFF).context("text has no end")?;
                str::from_utf8(&take(bytes, len + 1)?[..len])?.into()
            }
            _ => bail!("this decoder does not know {{{kind}}}"),
        })
    }
}
