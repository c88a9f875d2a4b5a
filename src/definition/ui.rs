//! The keys that each component's `ui` takes, and the mending of those that the platform would refuse or strip.

use serde_json::{Map, Value, json};

use super::names::{form_names, is_property_name};
use super::place::{Place, join};
use super::property::{as_text, children_mut};
use crate::nearest::did_you_mean;

#[derive(Clone, Copy)]
enum Holds {
    Flag,
    Number,
    Word,
    Text,
    OneOf(&'static [&'static str]),
    Options,
    Marks,
    /// Whatever the rules for properties take. A wrong value is an error there, so it is not left out here.
    CheckedElsewhere,
}

use Holds::{CheckedElsewhere, Flag, Marks, Number, OneOf, Options, Text, Word};

type Keys = &'static [(&'static str, Holds)];

const COMMON_KEYS: Keys = &[
    ("component", CheckedElsewhere),
    ("disabled", CheckedElsewhere),
    ("display_none", CheckedElsewhere),
    ("hint", Text),
    ("indentation", CheckedElsewhere),
    ("placeholder", Text),
    ("readonly", CheckedElsewhere),
    ("sensitive", CheckedElsewhere),
    ("support_expression", CheckedElsewhere),
    ("width", CheckedElsewhere),
];
/// The keywords of `Form` that stand elsewhere in a property than in its `ui`.
const FORM_KEYWORDS: [&str; 3] = ["label", "show", "hide"];

fn own_keys(component: &str) -> Keys {
    match component {
        "textarea" => &[("max_height", Number), ("min_height", Number)],
        "number-input" => &[("step", CheckedElsewhere), ("suffix", Word)],
        "code-editor" => &[
            ("language", CheckedElsewhere),
            ("line_numbers", Flag),
            ("line_wrapping", Flag),
            ("max_height", Number),
            ("min_height", Number),
            ("rows", Number),
        ],
        "select" | "radio-group" | "multi-select" => {
            &[("clearable", CheckedElsewhere), ("options", Options), ("searchable", CheckedElsewhere)]
        }
        "slider" => &[("marks", Marks), ("show_value", Flag), ("step", CheckedElsewhere)],
        "key-value-editor" => &[("add_button_label", Text), ("empty_description", Text), ("section_header", Text)],
        "emoji-picker" => &[("size", OneOf(&["extra-small", "small", "medium", "large"]))],
        "credential-select" => &[("clearable", CheckedElsewhere), ("searchable", CheckedElsewhere)],
        "array-section" => &[
            ("add_label", Text),
            ("collapsible", Flag),
            ("empty_message", Text),
            ("remove_tooltip", Text),
            ("sortable", Flag),
        ],
        "collapsible-panel" => &[
            ("collapsible", Flag),
            ("default_collapsed", Flag),
            ("panel_title", Text),
            ("remove_tooltip", Text),
            ("sortable", Flag),
        ],
        _ => &[],
    }
}

fn keys_of(ui: &Map<String, Value>) -> impl Iterator<Item = (&'static str, Holds)> + use<> {
    let component = ui.get("component").and_then(Value::as_str).unwrap_or_default();
    COMMON_KEYS.iter().chain(own_keys(component)).copied()
}

/// Leaves out what the component does not take. Only a key that the author wrote earns a warning.
pub fn drop_unknown_keys(ui: &mut Map<String, Value>, written: &Value, path: &str, warnings: &mut Vec<String>) {
    let known: Vec<_> = keys_of(ui).map(|(key, _)| key).collect();
    let component = ui.get("component").and_then(Value::as_str).unwrap_or("field of this type").to_owned();
    ui.retain(|key, _| {
        let is_known = known.contains(&key.as_str());
        if !is_known && written.get(key).is_some() {
            let nearest = did_you_mean(key, known.iter().copied().chain(FORM_KEYWORDS));
            warnings.push(format!("{path}: a {component} has no \"{key}\", so it is left out.{nearest}"));
        }
        is_known
    });
}

/// Mends a property and all below it. What has no meaning to the platform stays as it is.
pub fn mend_property(property: &mut Value, path: &str, warnings: &mut Vec<String>) {
    let path = property["name"].as_str().map_or(path.to_owned(), |name| join(path, name));
    for section in ["ui", "discriminator_ui"] {
        if let Some(Value::Object(ui)) = property.get_mut(section) {
            mend_ui(ui, &path, warnings);
        }
    }
    if let Some(label) = property.get_mut("display_name") {
        *label = as_text(label);
    }
    for mode in property.get_mut("modes").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Some(Value::String(method)) = mode.get_mut("search_list_method")
            && !is_property_name(method)
        {
            *method = form_names([method.as_str()]).concat();
        }
    }
    for child in children_mut(property) {
        mend_property(child, &path, warnings);
    }
}

fn mend_ui(ui: &mut Map<String, Value>, path: &str, warnings: &mut Vec<String>) {
    for (key, holds) in keys_of(ui) {
        let Some(value) = ui.get_mut(key).filter(|value| !value.is_null()) else { continue };
        match mended(value, holds) {
            Ok(right) => *value = right,
            // The rules for properties have an error for these three.
            Err(_) if matches!(key, "hint" | "placeholder" | "options") && !has_odd_option(value) => {}
            Err(expected) => {
                warnings.push(format!("{path}: \"{key}\" must be {expected}, so it is left out."));
                ui.shift_remove(key);
            }
        }
    }
}

/// Converts a value to what the platform takes, or else says what was expected.
fn mended(value: &Value, holds: Holds) -> Result<Value, String> {
    let is_text = |text: &Value| Place::root(text).text().is_ok();
    let (mended, expected) = match holds {
        CheckedElsewhere => return Ok(value.clone()),
        Flag => (value.as_bool().map(Value::from), "True or False".into()),
        Number => (as_number(value), "a number".into()),
        Word => (value.as_str().or(value["en_US"].as_str()).map(Value::from), "a string".into()),
        Text => (Some(as_text(value)).filter(is_text), r#"a string, or a text such as {"en_US": "..."}"#.into()),
        OneOf(words) => {
            let word = value.as_str().filter(|word| words.contains(word));
            (word.map(Value::from), format!("one of {}", words.join(", ")))
        }
        Options => {
            let options = value.as_array().and_then(|options| options.iter().map(as_option).collect());
            (options, "a list of strings or numbers, or of objects with a label and such a value".into())
        }
        Marks => {
            let is_mark = |(place, label): (&String, &Value)| place.parse::<f64>().is_ok() && label.is_string();
            let marks = value.as_object().filter(|marks| marks.iter().all(is_mark));
            (marks.cloned().map(Value::Object), "a mapping from numbers to strings".into())
        }
    };
    mended.ok_or(expected)
}

fn as_number(value: &Value) -> Option<Value> {
    match value {
        Value::String(text) => serde_json::from_str(text.trim_end_matches("px")).ok().map(Value::Number),
        _ => value.is_number().then(|| value.clone()),
    }
}

fn as_option(option: &Value) -> Option<Value> {
    let mut option = if option.is_object() { option.clone() } else { json!({"value": option}) };
    let plain_label = match &option["value"] {
        Value::String(text) => text.clone(),
        Value::Number(_) | Value::Bool(_) => option["value"].to_string(),
        _ => return None,
    };
    option["label"] = if option["label"].is_null() { as_text(&plain_label.into()) } else { as_text(&option["label"]) };
    Some(option)
}

fn has_odd_option(options: &Value) -> bool {
    options.as_array().into_iter().flatten().any(|option| option["value"].is_array() || option["value"].is_object())
}
