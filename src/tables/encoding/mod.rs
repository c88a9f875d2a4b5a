//! A text file's encoding.

mod guess;
mod latin;
mod page;

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

pub use page::Page;

use super::parallel;
use super::refusal::{FORMATS, Read, Unreadable, refuse};

const SAMPLE_BYTES: usize = 200_000;

/// Text in UTF-8, or in a page of one byte for a character, which is decoded piece by piece as it is parsed.
pub struct Text<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub page: Page,
    pub encoding: &'static str,
}

/// Finds a file's encoding, and gives its text. Valid Unicode wins over a named encoding, which is for files that
/// cannot speak for themselves. Returns `None` stands for such a file.
pub fn decode(content: &[u8], has_encoding: bool) -> Read<Option<Text<'_>>> {
    let is_plain = |stretch: &[u8]| simdutf8::compat::from_utf8(stretch).is_ok() && !has_zeros(stretch);
    // Nearly every file is UTF-8 with no zero byte, which one pass on every core shows.
    if !parallel::map_stretches(content, is_plain).contains(&false) {
        return Ok(Some(in_utf8(content)));
    }
    let mut text = match unicode(content) {
        Ok(text) => text,
        Err(_) if has_encoding => return Ok(None),
        Err(Invalid { encoding: "utf-8", .. }) if has_zeros(content) && is_binary(content) => return binary(),
        Err(Invalid { encoding: "utf-8", .. }) if !is_mostly_utf8(content) => in_code_page(content)?,
        Err(Invalid { encoding, at: Some(at) }) => {
            return undecodable(&format!("is not valid {encoding} at byte {at}"));
        }
        Err(Invalid { encoding, at: None }) => return undecodable(&format!("is not valid {encoding}")),
    };
    if has_zeros(&text.bytes) {
        if is_binary(&text.bytes) {
            return binary();
        }
        text.bytes.to_mut().retain(|byte| *byte != 0);
    }
    Ok(Some(text))
}

fn has_zeros(bytes: &[u8]) -> bool {
    parallel::map_stretches(bytes, |stretch| memchr::memchr(0, stretch).is_some()).contains(&true)
}

/// Whether bytes with a zero among them are no text. Databases export an unset character as one zero byte. A run of
/// them is damage, and many control bytes are no text.
fn is_binary(bytes: &[u8]) -> bool {
    let controls = bytes.iter().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()).count();
    controls * 100 > bytes.len() || memchr::memmem::find(bytes, b"\0\0").is_some()
}

fn binary<T>() -> Read<T> {
    refuse(format!("is binary data of an unknown kind. {FORMATS}"))
}

struct Invalid {
    encoding: &'static str,
    at: Option<usize>,
}

fn unicode(content: &[u8]) -> Result<Text<'_>, Invalid> {
    let from_utf16 = |encoding: &'static Encoding| {
        encoding.decode_without_bom_handling_and_without_replacement(content).map(Cow::into_owned)
    };
    let from_utf32 = |read: fn([u8; 4]) -> u32| {
        content.as_chunks().0.iter().map(|unit| char::from_u32(read(*unit))).collect::<Option<String>>()
    };
    let head = &content[..content.len().min(4096)];
    let zeros_from = |first: usize| head.iter().skip(first).step_by(2).filter(|byte| **byte == 0).count();
    let has_zeros_at =
        |first: usize| zeros_from(first) > head.len() / 8 && zeros_from(1 - first) < zeros_from(first).div_ceil(4);
    let (encoding, decoded) = match content {
        [0xff, 0xfe, 0, 0, ..] => ("utf-32", from_utf32(u32::from_le_bytes)),
        [0, 0, 0xfe, 0xff, ..] => ("utf-32", from_utf32(u32::from_be_bytes)),
        _ if content.starts_with(b"\xff\xfe") || has_zeros_at(1) => ("utf-16", from_utf16(UTF_16LE)),
        _ if content.starts_with(b"\xfe\xff") || has_zeros_at(0) => ("utf-16", from_utf16(UTF_16BE)),
        _ => {
            let invalid =
                |error: simdutf8::compat::Utf8Error| Invalid { encoding: "utf-8", at: Some(error.valid_up_to()) };
            return simdutf8::compat::from_utf8(content).map(|_| in_utf8(content)).map_err(invalid);
        }
    };
    decoded.map(|text| transcoded(text, encoding)).ok_or(Invalid { encoding, at: None })
}

fn in_utf8(content: &[u8]) -> Text<'_> {
    Text { bytes: without_marks(content).into(), page: Page::Utf8, encoding: "utf-8" }
}

/// Takes off byte-order marks, and DOS's mark for the end.
fn without_marks(mut utf8: &[u8]) -> &[u8] {
    while let [0xef, 0xbb, 0xbf, rest @ ..] | [rest @ .., 0x1a] = utf8 {
        utf8 = rest;
    }
    utf8
}

fn transcoded(mut text: String, encoding: &'static str) -> Text<'static> {
    text.truncate(text.trim_end_matches('\x1a').len());
    text.drain(..text.len() - without_marks(text.as_bytes()).len());
    Text { bytes: text.into_bytes().into(), page: Page::Utf8, encoding }
}

/// A damaged or mixed file: read as a code page, its sound letters would be garbled.
fn is_mostly_utf8(content: &[u8]) -> bool {
    let first = Encoding::ascii_valid_up_to(content);
    let mut sound = 0;
    let mut broken = 0;
    for chunk in content[first..content.len().min(first + SAMPLE_BYTES)].utf8_chunks() {
        sound += chunk.valid().chars().filter(|each| !each.is_ascii()).count();
        broken += usize::from(!chunk.invalid().is_empty());
    }
    sound > 2 * broken || content.starts_with("\u{feff}".as_bytes())
}

fn in_code_page(content: &[u8]) -> Read<Text<'_>> {
    let page = guess::code_page(content).or_else(|rivals| ambiguous(&rivals))?;
    match page {
        Page::Web(encoding) if !encoding.is_single_byte() => {
            let decoded = encoding.decode_without_bom_handling_and_without_replacement(content);
            decoded.map_or_else(|| ambiguous(&[page]), |text| Ok(transcoded(text.into_owned(), page.name())))
        }
        _ => Ok(Text { bytes: content.strip_suffix(b"\x1a").unwrap_or(content).into(), page, encoding: page.name() }),
    }
}

fn ambiguous<T>(rivals: &[Page]) -> Read<T> {
    let names: Vec<_> = rivals.iter().take(3).map(|page| page.name()).collect();
    let guesses = if names.is_empty() { String::new() } else { format!(" (perhaps {})", names.join(" or ")) };
    undecodable(&format!("is not UTF-8, and its encoding is ambiguous{guesses}"))
}

fn undecodable<T>(cause: &str) -> Read<T> {
    Err(Unreadable::new(format!("{cause}. Save it as UTF-8.")).settled_by("encoding", "name its encoding"))
}
