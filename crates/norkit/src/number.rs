//! Numbers and sizes as people type them.

/// A decimal or `0x` hexadecimal number.
pub fn parse_number<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let digits = text.trim().replace('_', "").to_ascii_lowercase();
    let number = match digits.strip_prefix("0x") {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    let number = number.map_err(|_| "expected a whole number, in decimal or 0x hex")?;
    T::try_from(number).map_err(|_| format!("{number} is too large"))
}

/// A number that is at least 1.
pub fn parse_count(text: &str) -> Result<u32, String> {
    Some(parse_number(text)?).filter(|&count| count > 0).ok_or("expected 1 or more".into())
}

/// A number of bytes. As on datasheets, `K`, `M` and `G` are powers of 1,024,
/// with or without `B` or `iB`.
pub fn parse_size(text: &str) -> Result<u32, String> {
    let text = text.trim().to_ascii_lowercase();
    if text.starts_with("0x") {
        return parse_number(&text);
    }
    let (count, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    let shift = match unit {
        "" | "b" => Some(0),
        "k" | "kb" | "ki" | "kib" => Some(10),
        "m" | "mb" | "mi" | "mib" => Some(20),
        "g" | "gb" | "gi" | "gib" => Some(30),
        _ => None,
    };
    let (Ok(count), Some(shift)) = (parse_number::<u64>(count), shift) else {
        return Err("expected a size such as 4MiB, 4096k or 0x400000".into());
    };
    count
        .checked_mul(1 << shift)
        .and_then(|size| size.try_into().ok())
        .ok_or("sizes end below 4 GiB".into())
}

/// `bytes` in the largest unit that divides it.
pub fn show_size(bytes: impl Into<u64>) -> String {
    match bytes.into() {
        bytes if bytes > 0 && bytes % (1 << 20) == 0 => format!("{} MiB", bytes >> 20),
        bytes if bytes > 0 && bytes % (1 << 10) == 0 => format!("{} KiB", bytes >> 10),
        bytes => format!("{bytes} B"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_of_a_size_agrees() {
        for text in
            ["4M", "4MiB", "4 mib", "4MB", "4096k", "0x400000", "0X40_0000", "4194304", "4194304B"]
        {
            assert_eq!(parse_size(text), Ok(4 << 20), "{text}");
        }
    }

    #[test]
    fn what_is_not_a_size_is_refused() {
        for text in ["", "M", "-1", "1.5M", "4Mbit", "4G", "0x", "99999999999999999999k"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
