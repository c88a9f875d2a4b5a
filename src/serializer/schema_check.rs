//! Checking a value against a declared JSON Schema, for no more when it is wrong than when it is right.
//!
//! The validator lists every problem before it returns one, also those of each choice of an `anyOf`. So only a small
//! value is checked that way. Of a large one we find the first problem, and then those of the items next to it.

use jsonschema::error::ValidationErrorKind;
use jsonschema::paths::LocationSegment;
use jsonschema::{ValidationError, Validator};
use serde_json::{Map, Value, json};

const MAX_PROBLEMS: usize = 100;
/// So few values cannot have so many problems that listing them all would cost much.
const MAX_SMALL_VALUES: usize = 2000;

/// The problems of a value. Each is a path, and what is wrong there.
pub(super) type Problems = Vec<(String, String)>;

pub(super) struct SchemaCheck {
    validator: Validator,
    /// Gives the same verdicts, but never lists the problems of a choice. `None` if `validator` will do.
    without_choices: Option<Validator>,
}

impl SchemaCheck {
    pub fn new(schema: &Value) -> Result<Self, String> {
        let build = |schema: &Value| jsonschema::options().should_validate_formats(true).build(schema);
        let validator = build(schema).map_err(|error| format!("{}: {error}", path_of(&error, "parameters")))?;
        let mut closed = schema.clone();
        close_choices(&mut closed);
        // A `$ref` into a choice leads nowhere once that has moved.
        let without_choices = if closed == *schema { None } else { build(&closed).ok() };
        Ok(Self { validator, without_choices })
    }

    pub fn problems(&self, mut instance: Value) -> Problems {
        if self.validator.is_valid(&instance) {
            return Vec::new();
        }
        if fits(&instance, &mut MAX_SMALL_VALUES.clone()) {
            return self.validator.iter_errors(&instance).take(MAX_PROBLEMS).map(|error| describe(&error)).collect();
        }
        let validator = self.without_choices.as_ref().unwrap_or(&self.validator);
        let Err(error) = validator.validate(&instance) else { return Vec::new() };
        let first = describe(&error);
        let Some(array) = outermost_array(&error) else { return vec![first] };
        drop(error);
        keep_only_near(&mut instance, &array.keys, array.bad_index);
        let inside = format!("{}[", array.keys.join("."));
        let near = validator.iter_errors(&instance).map(|error| describe(&error));
        let problems: Problems = near.filter(|(path, _)| path.starts_with(&inside)).take(MAX_PROBLEMS).collect();
        if problems.contains(&first) { problems } else { vec![first] }
    }
}

struct FailedArray {
    /// They lead to the array.
    keys: Vec<String>,
    bad_index: usize,
}

fn outermost_array(error: &ValidationError) -> Option<FailedArray> {
    let mut keys = Vec::new();
    for step in error.instance_path().iter() {
        match step {
            LocationSegment::Property(name) => keys.push(name.to_string()),
            LocationSegment::Index(bad_index) => return Some(FailedArray { keys, bad_index }),
        }
    }
    None
}

/// Drops all but the array that `keys` lead to. That keeps its good items, and a small run from `bad_index` on.
fn keep_only_near(value: &mut Value, keys: &[String], bad_index: usize) {
    match (value, keys.split_first()) {
        (Value::Object(members), Some((key, rest))) => {
            members.retain(|name, _| name == key);
            members.values_mut().for_each(|member| keep_only_near(member, rest, bad_index));
        }
        (Value::Array(items), None) => {
            let mut room = MAX_SMALL_VALUES;
            let near = items.iter().skip(bad_index).take_while(|item| fits(item, &mut room)).count();
            items.truncate(bad_index + near);
        }
        (other, _) => *other = Value::Null,
    }
}

/// Takes one from `room` for each value at any depth, and returns whether there was enough.
fn fits(value: &Value, room: &mut usize) -> bool {
    let Some(left) = room.checked_sub(1) else { return false };
    *room = left;
    match value {
        Value::Array(items) => items.iter().all(|item| fits(item, room)),
        Value::Object(members) => members.values().all(|member| fits(member, room)),
        _ => true,
    }
}

/// Puts each `anyOf` and `oneOf` under a double `not`, which asks only for the verdict.
fn close_choices(schema: &mut Value) {
    match schema {
        Value::Array(schemas) => schemas.iter_mut().for_each(close_choices),
        Value::Object(keywords) => {
            for (keyword, held) in keywords.iter_mut() {
                match (keyword.as_str(), held) {
                    ("const" | "enum" | "default" | "examples", _) => {}
                    (
                        "properties" | "patternProperties" | "dependentSchemas" | "$defs" | "definitions",
                        Value::Object(by_name),
                    ) => by_name.values_mut().for_each(close_choices),
                    (_, held) => close_choices(held),
                }
            }
            close_own_choices(keywords);
        }
        _ => {}
    }
}

fn close_own_choices(keywords: &mut Map<String, Value>) {
    // These depend on what the choices have looked at, which `not` forgets.
    if keywords.contains_key("unevaluatedProperties") || keywords.contains_key("unevaluatedItems") {
        return;
    }
    for keyword in ["anyOf", "oneOf"] {
        if let Some(choices) = keywords.remove(keyword)
            && let Value::Array(all) = keywords.entry("allOf").or_insert_with(|| json!([]))
        {
            all.push(json!({"not": {"not": {keyword: choices}}}));
        }
    }
}

fn describe(error: &ValidationError) -> (String, String) {
    let path = path_of(error, "");
    let (path, problem) = match error.kind() {
        ValidationErrorKind::Required { property } => {
            (format!("{path}.{}", property.as_str().unwrap_or_default()), "is required".into())
        }
        ValidationErrorKind::Not { schema } if schema.get("not").is_some() => {
            (path, "the value fits none of the schemas that it may have, or too many".into())
        }
        _ => (path, error.masked_with("the value").to_string()),
    };
    (path.strip_prefix('.').unwrap_or("parameters").into(), problem)
}

fn path_of(error: &ValidationError, root: &str) -> String {
    error.instance_path().iter().fold(root.into(), |path, step| match step {
        LocationSegment::Property(name) => format!("{path}.{name}"),
        LocationSegment::Index(index) => format!("{path}[{index}]"),
    })
}
