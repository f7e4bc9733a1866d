//! From the bytes that an editor saved to text that a TOML parser takes.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Decodes UTF-8, UTF-16 or Windows-1252, with or without a byte-order mark, and makes every line end in LF.
pub fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| match bytes {
        // These files start with ASCII, so a zero among the first two bytes shows UTF-16 and its byte order.
        [0, 1..=255, ..] => (UTF_16BE, 0),
        [1..=255, 0, ..] => (UTF_16LE, 0),
        // A file that mixes the two is refused as UTF-8: either reading would garble part of it.
        _ if bytes.is_ascii() || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => (UTF_8, 0),
        _ => (WINDOWS_1252, 0),
    });
    let text = encoding.decode_without_bom_handling_and_without_replacement(bytes.get(mark..).unwrap_or_default());
    let text = text
        .filter(|text| !text.contains('\0'))
        .ok_or_else(|| format!("this is not {} text; save it as UTF-8", encoding.name()))?;
    // DOS editors end a file with Ctrl-Z.
    Ok(text.trim_end_matches('\u{1A}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Puts quotes round bare values that people write and TOML does not allow: `47Eh`, `500k`, `01.04`, `TRUE`.
/// Outside strings, it also takes a no-break space for a space. Lines keep their numbers.
pub fn quote_bare_values(text: &str) -> String {
    let is_word = |letter: char| letter.is_ascii_alphanumeric() || "_.+-".contains(letter);
    let mut out = String::with_capacity(text.len());
    let mut rest = text;
    let mut in_value = false;
    let mut depth = 0usize;
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '#' => rest.find('\n').unwrap_or(rest.len()),
            '"' | '\'' => string_length(rest, first),
            _ if is_word(first) => rest.find(|letter| !is_word(letter)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let (token, after) = rest.split_at(length);
        match first {
            '=' => in_value = true,
            '[' | '{' => depth += 1,
            ']' | '}' => depth = depth.saturating_sub(1),
            '\n' if depth == 0 => in_value = false,
            _ => {}
        }
        if first == '\u{A0}' {
            out.push(' ');
        } else if in_value
            && is_word(first)
            && needs_quotes(token)
            && !after.trim_start_matches([' ', '\t']).starts_with('=')
        {
            out.extend(["\"", token, "\""]);
        } else {
            out.push_str(token);
        }
        rest = after;
    }
    out
}

fn needs_quotes(word: &str) -> bool {
    let is_plain_integer = word.parse::<i64>().is_ok_and(|number| number.to_string() == word);
    let is_flag = ["true", "false"].iter().any(|flag| word.eq_ignore_ascii_case(flag));
    is_flag
        || (!is_plain_integer
            && (word.starts_with(|first: char| first.is_ascii_digit()) || crate::written::number(word).is_some()))
}

/// The length of the string that `text` starts with, quotes included.
fn string_length(text: &str, quote: char) -> usize {
    let fence = if text.starts_with(&quote.to_string().repeat(3)) { 3 } else { 1 };
    let closing = quote.to_string().repeat(fence);
    let mut letters = text.char_indices().skip(fence);
    while let Some((at, letter)) = letters.next() {
        match letter {
            '\\' if quote == '"' => drop(letters.next()),
            '\n' if fence == 1 => return at,
            _ if text[at..].starts_with(&closing) => return at + fence,
            _ => {}
        }
    }
    text.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_encoding_gives_the_same_text() {
        let files: [&[u8]; 5] = [
            b"\xC3\xA4=1\n",
            b"\xEF\xBB\xBF\xC3\xA4=1\r\n",
            b"\xE4=1\r",
            b"\xFF\xFE\xE4\0=\x001\0\n\0",
            b"\0\xE4\0=\x001\0\n",
        ];
        for file in files {
            assert_eq!(decode(file).unwrap(), "ä=1\n", "{file:02X?}");
        }
    }

    #[test]
    fn only_bare_values_are_quoted() {
        let text = "[22.02]\n22.02 = 47Eh # 500k\nb = [\n01.04, 104, '1k', { 1.5 = FFh }]\n";
        assert_eq!(
            quote_bare_values(text),
            "[22.02]\n22.02 = \"47Eh\" # 500k\nb = [\n\"01.04\", 104, '1k', { 1.5 = \"FFh\" }]\n"
        );
    }
}
