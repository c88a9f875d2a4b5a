//! A part's `Content-Disposition`. Every client has a way of its own to write a name that is not plain ASCII.

use base64::Engine;
use base64::prelude::BASE64_STANDARD as BASE64;
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, GBK};
use percent_encoding::percent_decode;

/// All that browsers, curl and Node.js escape.
const BROWSER_ESCAPES: [(&str, &str); 3] = [("%22", "\""), ("%0D", "\r"), ("%0A", "\n")];
/// Where GB 2312's second level begins.
const FIRST_RARE_ROW: u8 = 0xd8;

#[derive(Debug, PartialEq)]
pub struct Disposition {
    pub name: Option<String>,
    pub filename: Option<String>,
}

/// What a form tells of how its client writes names.
#[derive(Clone, Copy, Default)]
pub struct Spelling {
    pub charset: Option<&'static Encoding>,
    /// The client does no percent-encoding of its own, so `a%20b.csv` is a file's real name.
    keeps_ascii: bool,
}

impl Spelling {
    /// Tells a client's spelling by its boundary. Browsers, curl and Node.js begin a boundary with dashes. aiohttp,
    /// which encodes every name, does not.
    pub fn for_boundary(boundary: &str) -> Self {
        Self { charset: None, keeps_ascii: boundary.starts_with("--") }
    }
}

impl Disposition {
    pub fn parse(header: &[u8], spelling: Spelling) -> Self {
        let options = options_of(header);
        let option = |wanted: &str| {
            let (_, value) = options.iter().find(|(key, _)| key.eq_ignore_ascii_case(wanted.as_bytes()))?;
            Some(value.as_slice())
        };
        let text = |plain: &str, extended: &str| {
            option(extended).and_then(extended_text).or_else(|| Some(plain_text(option(plain)?, spelling)))
        };
        Self { name: text("name", "name*"), filename: text("filename", "filename*") }
    }
}

/// Returns each `key=value`, with the value's quotes taken off.
fn options_of(mut rest: &[u8]) -> Vec<(&[u8], Vec<u8>)> {
    let mut options = Vec::new();
    while let Some(equals) = memchr::memchr(b'=', rest) {
        let key = rest[..equals].rsplit(|byte| *byte == b';').next().unwrap_or_default().trim_ascii();
        let after = rest[equals + 1..].trim_ascii_start();
        let (value, after_value) = match after.strip_prefix(b"\"") {
            Some(quoted) => split_quoted(quoted),
            None => {
                let (token, after_token) = after.split_at(memchr::memchr(b';', after).unwrap_or(after.len()));
                (token.trim_ascii().to_vec(), after_token)
            }
        };
        options.push((key, value));
        rest = after_value;
    }
    options
}

/// Splits a quoted value from what follows it. Browsers leave a backslash as it is, so it escapes only a quote that is
/// not the last, or another backslash.
fn split_quoted(mut rest: &[u8]) -> (Vec<u8>, &[u8]) {
    let mut value = Vec::new();
    loop {
        rest = match rest {
            [] => return (value, rest),
            [b'"', after @ ..] => return (value, after),
            [b'\\', escaped @ (b'"' | b'\\'), after @ ..] if !after.is_empty() => {
                value.push(*escaped);
                after
            }
            [byte, after @ ..] => {
                value.push(*byte);
                after
            }
        };
    }
}

/// Decodes RFC 8187's `utf-8''%E6%8A%A5`, which .NET and older urllib3 write.
fn extended_text(value: &[u8]) -> Option<String> {
    let mut pieces = value.splitn(3, |byte| *byte == b'\'');
    let encoding = Encoding::for_label(pieces.next()?)?;
    let bytes: Vec<_> = percent_decode(pieces.nth(1)?).collect();
    Some(encoding.decode_without_bom_handling(&bytes).0.into_owned())
}

/// Decodes RFC 2047's `=?utf-8?B?5oql?=`, which .NET writes.
fn encoded_word(value: &[u8]) -> Option<String> {
    let inner = value.strip_prefix(b"=?")?.strip_suffix(b"?=")?;
    let [label, b"B" | b"b", digits] = inner.split(|byte| *byte == b'?').collect::<Vec<_>>()[..] else { return None };
    Some(Encoding::for_label(label)?.decode_without_bom_handling(&BASE64.decode(digits).ok()?).0.into_owned())
}

fn plain_text(value: &[u8], spelling: Spelling) -> String {
    if let Some(text) = encoded_word(value).or_else(|| percent_encoded_text(value, spelling)) {
        return text;
    }
    let unescaped = |text: String, (escape, character): &(&str, &str)| text.replace(escape, character);
    BROWSER_ESCAPES.iter().fold(text_of(value, spelling.charset), unescaped)
}

/// Decodes a name as aiohttp writes it. One with a space, a foreign letter or a lone `%` has not been encoded.
fn percent_encoded_text(value: &[u8], spelling: Spelling) -> Option<String> {
    let begins_with_digits = |piece: &[u8]| piece.get(..2).is_some_and(|two| two.iter().all(u8::is_ascii_hexdigit));
    let has_only_escapes = value.split(|byte| *byte == b'%').skip(1).all(begins_with_digits);
    if !has_only_escapes || !value.iter().all(u8::is_ascii_graphic) {
        return None;
    }
    let bytes: Vec<_> = percent_decode(value).collect();
    if spelling.keeps_ascii && bytes.is_ascii() {
        return None;
    }
    (str::from_utf8(&bytes).is_ok() || is_common_chinese(&bytes)).then(|| text_of(&bytes, spelling.charset))
}

/// Decodes a name. A name that is not UTF-8 is in the code page of the client's system.
fn text_of(bytes: &[u8], charset: Option<&'static Encoding>) -> String {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let encoding = charset.or_else(|| is_common_chinese(bytes).then_some(GBK)).unwrap_or_else(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        detector.guess(None, Utf8Detection::Deny)
    });
    encoding.decode_without_bom_handling(bytes).0.into_owned()
}

/// Whether it is all GB 2312. A name is too short for the detector to tell that from other code pages.
///
/// Two small letters of Latin-1 or Cyrillic look like one of its rare characters, so at most half may be those.
fn is_common_chinese(bytes: &[u8]) -> bool {
    let is_pairs = |run: &[u8]| run.len().is_multiple_of(2) && run.iter().all(|byte| (0xa1..=0xfe).contains(byte));
    let first_bytes = || bytes.iter().filter(|byte| !byte.is_ascii()).step_by(2);
    let rare = first_bytes().filter(|first| **first >= FIRST_RARE_ROW).count();
    bytes.split(u8::is_ascii).all(is_pairs) && rare * 2 <= first_bytes().count()
}

#[cfg(test)]
mod tests {
    use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn a_name_comes_back_in_each_spelling(name in r#"[a-z报表é;=' ."]{1,12}x"#) {
            let encoded = utf8_percent_encode(&name, NON_ALPHANUMERIC);
            let spellings = [
                format!(r#"filename="{}""#, name.replace('"', "%22")),
                format!(r#"filename="{}""#, name.replace('"', r#"\""#)),
                format!(r#"filename="{encoded}""#),
                format!(r#"filename=other; filename*=UTF-8''{encoded}"#),
                format!(r#"FILENAME="=?utf-8?B?{}?=""#, BASE64.encode(&name)),
            ];
            for spelling in spellings {
                for header in [format!("form-data; name=a; {spelling}"), format!(r#"form-data;{spelling};name="a""#)] {
                    let expected = Disposition { name: Some("a".into()), filename: Some(name.clone()) };
                    prop_assert_eq!(Disposition::parse(header.as_bytes(), Spelling::default()), expected, "{}", header);
                }
            }
        }
    }
}
