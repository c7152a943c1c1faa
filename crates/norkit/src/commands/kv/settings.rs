//! The JSON file of settings that `pack` reads.
//!
//! It is parsed with visitors, because a JSON map would silently keep the last of two equal keys.
//! That also gives every error a line and a column.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, Unexpected, Visitor};

use super::key::{OwnedKey, hex_digits};
use super::text;
use crate::output::printable;

pub type Settings = BTreeMap<OwnedKey, Vec<u8>>;

/// The settings in a file's `bytes`.
pub fn parse(bytes: &[u8]) -> anyhow::Result<Settings> {
    let text = text::decode(bytes)?;
    let mut json = serde_json::Deserializer::from_str(&text);
    let settings = json.deserialize_map(SettingsVisitor)?;
    json.end()?;
    Ok(settings)
}

struct SettingsVisitor;

impl<'de> Visitor<'de> for SettingsVisitor {
    type Value = Settings;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object of keys and values")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Settings, A::Error> {
        let mut settings = Settings::new();
        while let Some(spelling) = map.next_key::<String>()? {
            let shown = format!("\"{}\"", printable(spelling.as_bytes()));
            let key =
                spelling.parse().map_err(|why| Error::custom(format!("key {shown}: {why}")))?;
            if settings.contains_key(&key) {
                return Err(Error::custom(match key {
                    OwnedKey::Number(number) if number.to_string() != spelling => {
                        format!("the key {shown}, which is {number}, is repeated")
                    }
                    _ => format!("the key {shown} is repeated"),
                }));
            }
            let value = map.next_value_seed(ValueOf(&shown))?;
            settings.insert(key, value);
        }
        Ok(settings)
    }
}

/// Reads the value of the key with this name.
#[derive(Clone, Copy)]
struct ValueOf<'a>(&'a str);

impl ValueOf<'_> {
    fn error<E: Error>(self, why: impl fmt::Display) -> E {
        E::custom(format_args!("the value of {}: {why}", self.0))
    }
}

impl<'de> DeserializeSeed<'de> for ValueOf<'_> {
    type Value = Vec<u8>;

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<Vec<u8>, D::Error> {
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for ValueOf<'_> {
    type Value = Vec<u8>;

    /// A JSON number is refused too, since it says nothing of its width or byte order.
    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, r#"text in quotes or bytes as {{"hex": "2a00"}} for the key {}"#, self.0)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Vec<u8>, E> {
        match hex_digits(text) {
            Some(digits) => Err(self.error(format_args!(
                r#"it could be bytes or text; write {{"hex": "{digits}"}} or {{"text": "{text}"}}"#
            ))),
            None => Ok(text.into()),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Vec<u8>, A::Error> {
        let wrong_shape = || self.error(r#"an object must have one field, "hex" or "text""#);
        let value = match map.next_key::<String>()?.as_deref() {
            Some("text") => map.next_value::<String>()?.into(),
            Some("hex") => {
                parse_hex(&map.next_value::<String>()?).map_err(|why| self.error(why))?
            }
            // `defmt-decoder` turns on a feature of `serde_json` that presents a fraction this way.
            Some("$serde_json::private::Number") => {
                return Err(Error::invalid_type(Unexpected::Other("number"), &self));
            }
            _ => return Err(wrong_shape()),
        };
        if map.next_key::<String>()?.is_some() { Err(wrong_shape()) } else { Ok(value) }
    }
}

/// Bytes in hex, in the order written. Groups of bytes may have `0x` before and separators between.
fn parse_hex(text: &str) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    for group in text.split(|c: char| c.is_whitespace() || matches!(c, ':' | '-' | ',')) {
        bytes.extend(hex::decode(hex_digits(group).unwrap_or(group)).map_err(|_| {
            format!("\"{:.40}\" is not pairs of hex digits", printable(group.as_bytes()))
        })?);
    }
    Ok(bytes)
}
