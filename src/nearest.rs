//! The known name that a misspelt one was meant to be.

const LEAST_SIMILARITY: f64 = 0.5;

/// A sentence to append to a message, or nothing if no name is near.
pub fn did_you_mean<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let name = name.to_lowercase();
    let with_similarity =
        |other: &'a str| (strsim::normalized_damerau_levenshtein(&name, &other.to_lowercase()), other);
    let nearest = known.into_iter().map(with_similarity).max_by(|left, right| left.0.total_cmp(&right.0));
    match nearest {
        Some((similarity, other)) if similarity >= LEAST_SIMILARITY => format!(" Did you mean \"{other}\"?"),
        _ => String::new(),
    }
}
