//! Fields such as `sales.sheet`, which say how the file beside them is read.

use std::collections::HashMap;

use indexmap::IndexMap;

use crate::gateway::Field;
use crate::json::quoted;
use crate::tables::READING_OPTIONS;

const MAX_OPTION_BYTES: usize = 1000;

/// The parameter and the option that a field such as `sales.sheet` names.
pub fn option_in<'a>(name: &'a str, fields: &HashMap<String, Field>) -> Option<(&'a str, &'a str)> {
    let (parameter, option) = name.rsplit_once('.').filter(|_| !fields.contains_key(name))?;
    let may_be_a_file = fields.get(parameter).is_some_and(|field| !field.is_text);
    (may_be_a_file && READING_OPTIONS.contains(&option)).then_some((parameter, option))
}

/// Makes each option a member of its file's object, where a JSON body has it.
pub fn move_options_to_their_files(parts: &mut IndexMap<&str, Vec<String>>, fields: &HashMap<String, Field>) {
    let names: Vec<&str> = parts.keys().copied().filter(|name| option_in(name, fields).is_some()).collect();
    for name in names {
        let Some((parameter, option)) = option_in(name, fields) else { continue };
        // An option is short. A longer one is not copied to each of a thousand files.
        let Some(value) = parts[name].last().filter(|value| value.len() <= MAX_OPTION_BYTES) else { continue };
        let member = format!("{}:{value}", quoted(option));
        let mut is_moved = false;
        for file in parts.get_mut(parameter).into_iter().flatten() {
            if file.starts_with('"') {
                *file = format!(r#"{{"url":{file}}}"#);
            }
            if file.starts_with("{\"") {
                file.insert_str(file.len() - 1, &format!(",{member}"));
                is_moved = true;
            }
        }
        if is_moved {
            parts.shift_remove(name);
        }
    }
}
