//! Telling the Latin code pages apart. The wrong one puts signs, capitals and letters of other languages into words.

use encoding_rs::{ISO_8859_2, MACINTOSH, WINDOWS_1250, WINDOWS_1252, WINDOWS_1254, WINDOWS_1257};

use super::page::Page;

/// The letters beyond ASCII of each language that these pages serve.
const ALPHABETS: [&str; 20] = [
    "àâæçéèêëîïôœùûüÿ",
    "äöüßé",
    "áéíñóúü",
    "áàâãçéêíóôõúü",
    "àèéìíòóùúïçü",
    "éèëïöüóá",
    "åæøéóòôü",
    "åäöéüšž",
    "áðéíóúýþæöø",
    "áčďéěíňóřšťúůýžöü",
    "áäčďéíĺľňóôŕšťúýž",
    "ąćęłńóśźż",
    "áéíóöőúüű",
    "čćđšž",
    "ăâîşţ",
    "çğıi̇öşüâîû",
    "ąčęėįšųūž",
    "āčēģīķļņšūž",
    "äöõüšž",
    "çë",
];
const SIGNS: &str = "€£¥¢©®°±µ·×÷§¶«»¿¡ºª½¼¾¹²³™•…–—‘’“”„‰´\u{a0}\u{ad}";
const SIGNS_IN_WORDS: &str = "’‘´·–—…×®™\u{a0}\u{ad}";
const MOST_ODD_SHARE: f64 = 0.1;
/// From this many words, chardetng's answer counts by itself.
const ENOUGH_WORDS: usize = 12;

struct Candidate {
    page: Page,
    text: String,
    odd_share: f64,
    is_one_language: bool,
}

/// Chooses among the pages for Latin letters. Returns `None` if no Latin page makes words of the sample.
pub fn best_page(sample: &[u8], detected: Page) -> Option<Result<Page, Vec<Page>>> {
    let pages = [WINDOWS_1252, WINDOWS_1250, WINDOWS_1254, WINDOWS_1257, ISO_8859_2, MACINTOSH].map(Page::Web);
    let mut candidates: Vec<Candidate> = Vec::new();
    for page in pages.into_iter().chain([Page::Dos]) {
        let text = page.decode(sample).into_owned();
        if candidates.iter().all(|earlier| earlier.text != text) {
            candidates.push(judged(page, text));
        }
    }
    let detected_text = detected.decode(sample);
    let least_odd = candidates.iter().map(|each| each.odd_share).fold(1.0, f64::min);
    let is_western_sound =
        |each: &Candidate| each.page == pages[0] && each.text == detected_text && each.odd_share <= 0.3;
    if candidates.first().is_some_and(is_western_sound) && (least_odd > 0.0 || candidates[0].odd_share == 0.0) {
        return Some(Ok(pages[0]));
    }
    candidates.retain(|each| each.odd_share == least_odd && least_odd <= MOST_ODD_SHARE);
    let first = candidates.first()?;
    let favourite = candidates.iter().find(|each| each.text == detected_text);
    if first.page == pages[0] {
        let has_enough = first.text.split(' ').count() > ENOUGH_WORDS;
        let is_better = |each: &&Candidate| each.is_one_language && (has_enough || !first.is_one_language);
        return Some(Ok(favourite.filter(is_better).unwrap_or(first).page));
    }
    if let Some(favourite) = favourite {
        return Some(Ok(favourite.page));
    }
    if candidates.iter().any(|each| each.is_one_language) {
        candidates.retain(|each| each.is_one_language);
    }
    Some(match &candidates[..] {
        [only] => Ok(only.page),
        _ => Err(candidates.iter().map(|each| each.page).collect()),
    })
}

fn judged(page: Page, text: String) -> Candidate {
    let words: Vec<_> = text.split(' ').filter(|word| !word.is_empty()).collect();
    let odd_share = words.iter().filter(|word| is_odd(word)).count() as f64 / words.len().max(1) as f64;
    Candidate { page, odd_share, is_one_language: is_one_language(&text), text }
}

fn is_letter(character: char) -> bool {
    character.is_alphabetic() && !SIGNS.contains(character)
}

fn is_one_language(text: &str) -> bool {
    let letters = || text.chars().filter(|each| !each.is_ascii() && is_letter(*each)).flat_map(char::to_lowercase);
    ALPHABETS.iter().any(|alphabet| letters().all(|letter| alphabet.contains(letter)))
}

fn is_odd(word: &str) -> bool {
    let characters: Vec<_> = [' '].into_iter().chain(word.chars()).chain([' ']).collect();
    let foreign = characters.iter().filter(|each| !each.is_ascii()).count();
    let has_long_run = characters.windows(5).any(|run| run.iter().all(|each| !each.is_ascii()));
    let is_all_foreign = foreign >= 2 && !word.contains(|each: char| each.is_ascii_alphabetic());
    let is_only_signs = word.contains(|each: char| each.is_ascii_digit()) && !word.contains(is_letter);
    (is_all_foreign && !is_only_signs)
        || has_long_run
        || !word.split(['_', '|', '\u{a0}', '–', '—']).all(is_one_language)
        || characters.windows(3).any(|three| !three[1].is_ascii() && is_misplaced(three[0], three[1], three[2]))
}

fn is_misplaced(before: char, character: char, after: char) -> bool {
    if !is_letter(character) {
        let is_in_word = after.is_alphabetic() && (before.is_alphabetic() || "£¥³¹¾¼¶".contains(character));
        let ends_word = before.is_lowercase() && "¹¿¡¥".contains(character);
        return !SIGNS.contains(character) || ends_word || (is_in_word && !SIGNS_IN_WORDS.contains(character));
    }
    let is_capital_inside = before.is_lowercase() || (before.is_alphabetic() && after.is_lowercase());
    // Italian and French have these only at a word's end.
    let is_final_inside = "ìù".contains(character) && after.is_alphabetic();
    (character.is_uppercase() && is_capital_inside)
        || is_final_inside
        || "ÿŸ".contains(character) && after.is_alphabetic()
}
