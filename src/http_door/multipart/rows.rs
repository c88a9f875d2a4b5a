//! Telling a table's only row from a file, both of which a field gives as an object.

use crate::json::{members_of, unquote};
use crate::tables::READING_OPTIONS;

/// What a link or a returned file has besides its `url`.
const KEYS_BESIDE_URL: [&str; 6] = ["columns", "row_count", "rows", "filename", "mime_type", "size"];
const KEYS_OF_THE_PLATFORM: [&str; 5] = ["__type__", "remote_url", "remoteUrl", "res_key", "resKey"];

/// Whether an object is a row, and not a file. A row may have a column `url`, as long as it has another that no file
/// has. `json` has been checked.
pub fn is_a_row(json: &str) -> bool {
    let mut has_url = false;
    let mut has_own_column = false;
    for key in members_of(json).filter_map(|(key, _)| unquote(key)) {
        match &*key {
            "url" => has_url = true,
            key if KEYS_OF_THE_PLATFORM.contains(&key) => return false,
            key => has_own_column |= !KEYS_BESIDE_URL.contains(&key) && !READING_OPTIONS.contains(&key),
        }
    }
    json.starts_with('{') && (has_own_column || !has_url)
}
