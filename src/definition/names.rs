//! Which names the Hub takes, and legal ones for those that it refuses.

use std::collections::HashSet;

const MAX_PROPERTY_NAME: usize = 64;

fn is_name(name: &str, lengths: std::ops::RangeInclusive<usize>, separators: &[char]) -> bool {
    lengths.contains(&name.len())
        && name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.split(separators).all(|word| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric()))
}

pub fn is_feature_name(name: &str) -> bool {
    is_name(name, 5..=65, &['_', '-'])
}

pub fn is_model_name(name: &str) -> bool {
    is_name(&name.replace(['.', '/'], "0"), 2..=usize::MAX, &['_', '-']) && !name.ends_with(['.', '/'])
}

pub fn is_property_name(name: &str) -> bool {
    is_name(name, 1..=MAX_PROPERTY_NAME, &['_'])
}

/// Makes a distinct legal name for each key. A key that is legal already keeps its name.
pub fn form_names<'a>(keys: impl IntoIterator<Item = &'a str>) -> Vec<String> {
    let keys: Vec<_> = keys.into_iter().collect();
    let reserved: HashSet<_> = keys.iter().copied().filter(|key| is_property_name(key)).collect();
    let mut taken = HashSet::new();
    let name_of = |key: &&str| {
        if is_property_name(key) && taken.insert(key.to_string()) {
            return key.to_string();
        }
        let stem = stem_of(key);
        let mut candidates = std::iter::once(stem.clone()).chain((2u64..).map(|number| format!("{stem}_{number}")));
        candidates.find(|name| !reserved.contains(name.as_str()) && taken.insert(name.clone())).unwrap_or_default()
    };
    keys.iter().map(name_of).collect()
}

fn stem_of(key: &str) -> String {
    let mut words: Vec<_> = key.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    if !words.first().is_some_and(|word| word.starts_with(|first: char| first.is_ascii_alphabetic())) {
        words.insert(0, "field");
    }
    let mut stem = words.join("_");
    stem.truncate(MAX_PROPERTY_NAME - 8);
    stem.trim_end_matches('_').into()
}

/// Makes a title of a name: `top_cities` becomes "Top Cities".
pub fn title_of(name: &str) -> String {
    let capitalised = |word: &str| {
        let mut letters = word.chars();
        letters.next().map(|first| first.to_uppercase().chain(letters).collect::<String>())
    };
    name.split(['_', '-']).filter_map(capitalised).collect::<Vec<_>>().join(" ")
}
