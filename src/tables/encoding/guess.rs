//! Which code page makes real words of a file.
//!
//! chardetng knows the letter pairs of many languages, but it always answers, even for two bytes. A table often has
//! only a few short words, so its answer must agree with a plainer test of each script.

use std::collections::HashSet;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{BIG5, EUC_JP, EUC_KR, Encoding, GBK, SHIFT_JIS};

use super::latin;
use super::page::Page;

const WINDOWS: usize = 32;
const WORDS_IN_A_WINDOW: usize = 64;
const MAX_SAMPLE_BYTES: usize = 16 << 10;
const MAX_WORD_BYTES: usize = 1024;
const LEAST_COMMON_SHARE: f64 = 0.85;
/// A column of these alone has too few bytes for statistics, and would be nonsense in any other page.
const SHORT_ANSWERS: &str = "男女是否有无对错高中低";
/// From this many bytes outside ASCII, chardetng's answer counts by itself.
const ENOUGH_BYTES: usize = 16;

/// Guesses a file's code page. The error has the pages that are about as likely as each other.
pub fn code_page(content: &[u8]) -> Result<Page, Vec<Page>> {
    let sample = foreign_words(content);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&sample, true);
    let detected = detector.guess(None, Utf8Detection::Deny);
    if let Some(verdict) = latin::best_page(&sample, Page::Web(detected)) {
        return verdict;
    }
    let foreign_bytes = sample.iter().filter(|byte| !byte.is_ascii()).count();
    let is_sure = foreign_bytes >= ENOUGH_BYTES;
    let mut fitting = vec![GBK, SHIFT_JIS, BIG5, EUC_KR, EUC_JP];
    fitting.retain(|encoding| common_share(encoding, &sample) >= LEAST_COMMON_SHARE);
    let is_answer = |character: char| character.is_ascii() || SHORT_ANSWERS.contains(character);
    if GBK.decode_without_bom_handling(&sample).0.chars().all(is_answer) {
        return Ok(Page::Web(GBK));
    }
    match fitting[..] {
        [only] if !is_sure || !detected.is_single_byte() => Ok(Page::Web(only)),
        _ if is_sure && fitting.contains(&detected) => Ok(Page::Web(detected)),
        [] if !detected.is_single_byte() && common_share(detected, &sample) >= 0.5 && is_sure => {
            Ok(Page::Web(detected))
        }
        [] if detected.is_single_byte() && is_other_alphabet(detected, &sample, is_sure) => Ok(Page::Web(detected)),
        _ => {
            let is_possible = |encoding: &&'static Encoding| !encoding.decode_without_bom_handling(&sample).1;
            let mut rivals = Vec::new();
            for rival in fitting.into_iter().chain([detected, GBK]).filter(is_possible).map(Page::Web) {
                if !rivals.contains(&rival) {
                    rivals.push(rival);
                }
            }
            Err(rivals)
        }
    }
}

/// The distinct words that are not ASCII, from all over the file. No page has a second byte among their boundaries.
fn foreign_words(content: &[u8]) -> Vec<u8> {
    let is_boundary = |byte: &u8| *byte < b'0' || (b':'..=b'?').contains(byte);
    let mut seen = HashSet::new();
    let mut sample = Vec::new();
    let mut at = 0;
    for window in 1..=WINDOWS {
        let window_end = content.len() * window / WINDOWS;
        for _ in 0..WORDS_IN_A_WINDOW {
            if at >= window_end || sample.len() > MAX_SAMPLE_BYTES {
                break;
            }
            at += Encoding::ascii_valid_up_to(&content[at..window_end]);
            if at == window_end {
                break;
            }
            let start = content[..at].iter().rposition(is_boundary).map_or(0, |before| before + 1);
            at += content[at..].iter().position(is_boundary).unwrap_or(content.len() - at);
            let word = &content[start..at.min(start + MAX_WORD_BYTES)];
            if seen.insert(word) {
                sample.extend_from_slice(word);
                sample.push(b' ');
            }
        }
        at = at.max(window_end);
    }
    sample
}

/// The share of characters in the block that each standard keeps for its everyday ones.
fn common_share(encoding: &'static Encoding, sample: &[u8]) -> f64 {
    let mut common = 0;
    let mut all = 0;
    let mut has_kana = false;
    let mut bytes = sample.iter().copied();
    while let Some(first) = bytes.find(|byte| !byte.is_ascii()) {
        all += 1;
        if encoding == SHIFT_JIS && (0xa1..=0xdf).contains(&first) {
            continue; // Half-width kana have one byte.
        }
        let second = bytes.next().unwrap_or(0);
        has_kana |= matches!(first, 0xa4 | 0xa5);
        common += usize::from(match encoding.name() {
            "GBK" => matches!((first, second), (0xa1..=0xa3 | 0xb0..=0xd7, 0xa1..=0xfe)),
            "Shift_JIS" => matches!((first, second), (0x81..=0x83 | 0x88..=0x98, 0x40..=0xfc)),
            "Big5" => matches!((first, second), (0xa1..=0xc6, 0x40..=0x7e | 0xa1..=0xfe)),
            "EUC-KR" => matches!((first, second), (0xa1..=0xa3 | 0xb0..=0xc8, 0xa1..=0xfe)),
            _ => matches!((first, second), (0xa1..=0xa5 | 0xb0..=0xcf, 0xa1..=0xfe)),
        });
    }
    if encoding == EUC_JP && !has_kana { 0.0 } else { common as f64 / f64::from(all.max(1)) }
}

/// Whether the sample is Cyrillic, Greek, Hebrew, Arabic or Thai. Among few words, each must be capitalised as words
/// are.
fn is_other_alphabet(encoding: &'static Encoding, sample: &[u8], is_sure: bool) -> bool {
    let text = encoding.decode_without_bom_handling(sample).0;
    let foreign = || text.chars().filter(|each| !each.is_ascii());
    let letters = foreign().filter(|each| ('\u{370}'..'\u{e80}').contains(each)).count();
    let is_well_cased = |word: &str| !word.chars().skip(1).any(char::is_uppercase);
    letters * 10 >= foreign().count() * 8 && (is_sure || (letters >= 5 && text.split(' ').all(is_well_cased)))
}
