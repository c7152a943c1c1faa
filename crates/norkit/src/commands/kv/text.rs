//! Decodes a text file in the encodings that editors and shells save.

use anyhow::anyhow;

/// The text in `bytes`, which are UTF-8 or UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    // Without a mark, UTF-16 shows in the zero byte of the first character, which is ASCII in JSON.
    let text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => Err(unreadable("")),
        [0xFF, 0xFE, ..] | [_, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => match bytes.utf8_chunks().next() {
            Some(chunk) if !chunk.invalid().is_empty() => Err(unreadable(chunk.valid())),
            chunk => Ok(chunk.map_or("", |chunk| chunk.valid()).to_owned()),
        },
    }?;
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}

fn decode_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> anyhow::Result<String> {
    let ((pairs, odd_byte), mut text) = (bytes.as_chunks(), String::new());
    for character in char::decode_utf16(pairs.iter().copied().map(unit)) {
        text.push(character.map_err(|_| unreadable(&text))?);
    }
    if odd_byte.is_empty() { Ok(text) } else { Err(unreadable(&text)) }
}

/// The error for a file that can be decoded only as far as `before`.
fn unreadable(before: &str) -> anyhow::Error {
    let line = 1 + before.matches('\n').count();
    anyhow!("line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8")
}
