//! The check that the Hub is taken to make of a form's values before it calls a plugin. It converts nothing.

use serde_json::{Map, Value};

use super::place::{Violation, join};
use super::property::{has_display_rule, is_blank, is_same, is_written_as_integer, list, variant_for};
use super::schema::kind_of;
use crate::nearest::did_you_mean;

const MAX_VIOLATIONS: usize = 100;

/// Checks a form's values, and returns them as the Hub passes them on: JSON text decoded, defaults filled in, and
/// null for what is absent.
pub fn check_values(properties: &[Value], values: &Map<String, Value>) -> Result<Value, Vec<Violation>> {
    let mut check = Check::default();
    let names = || properties.iter().filter_map(|property| property["name"].as_str());
    for unknown in values.keys().filter(|key| !names().any(|name| name == *key)) {
        check.refuse(unknown, format!("is not in the form.{}", did_you_mean(unknown, names())));
    }
    let passed = check.members(properties, &Value::Null, values, "");
    if check.violations.is_empty() { Ok(passed) } else { Err(check.violations) }
}

/// Returns the default that the Hub puts in the place of null. It applies no blank one, and none under a display rule.
pub fn applied_default(property: &Value) -> Option<&Value> {
    Some(&property["default"]).filter(|default| !default.is_null() && !is_blank(default) && !has_display_rule(property))
}

/// Finds why the Hub would refuse a default. It is checked as the value that it stands for, which is decoded already.
pub fn default_violation(property: &Value, default: &Value) -> Option<Violation> {
    let mut check = Check::default();
    if !is_blank(default) {
        check.present(property, default, "");
    }
    check.violations.into_iter().next()
}

/// Tells whether a default passes the check, and keeps each null that it has for a member.
pub fn passes_unchanged(property: &Value, default: &Value) -> bool {
    let mut check = Check::default();
    check.present(property, default, "");
    check.violations.is_empty() && !check.has_replaced_a_null
}

#[derive(Default)]
struct Check {
    violations: Vec<Violation>,
    /// Whether a member that was given as null has got its default.
    has_replaced_a_null: bool,
}

impl Check {
    fn refuse(&mut self, path: &str, problem: impl Into<String>) -> Value {
        if self.violations.len() < MAX_VIOLATIONS {
            self.violations.push(Violation { path: path.into(), problem: problem.into() });
        }
        Value::Null
    }

    fn members(&mut self, declared: &[Value], others: &Value, values: &Map<String, Value>, path: &str) -> Value {
        let mut passed = Map::new();
        for property in declared {
            let name = property["name"].as_str().unwrap_or_default();
            self.has_replaced_a_null |= values.get(name) == Some(&Value::Null) && !property["default"].is_null();
            let value = values.get(name).unwrap_or(&Value::Null);
            passed.insert(name.into(), self.value(property, value, &join(path, name)));
        }
        for (key, value) in values {
            if !passed.contains_key(key) {
                let value = if others.is_null() { value.clone() } else { self.value(others, value, &join(path, key)) };
                passed.insert(key.clone(), value);
            }
        }
        Value::Object(passed)
    }

    fn value(&mut self, property: &Value, value: &Value, path: &str) -> Value {
        let decoded;
        let value = match value {
            Value::Null => value,
            _ if property["decoder"] != "json" => value,
            Value::String(text) if text.is_empty() => &Value::Null,
            Value::String(text) => {
                let Ok(parsed) = serde_json::from_str(text) else { return self.refuse(path, "is not valid JSON text") };
                decoded = parsed;
                &decoded
            }
            _ => return self.refuse(path, format!("expected JSON text, got {}", described(value))),
        };
        let is_required = property["required"] == true && !has_display_rule(property);
        match (value, applied_default(property)) {
            (Value::Null, Some(default)) => self.present(property, default, path),
            (Value::Null, None) if is_required => self.refuse(path, "is required"),
            (Value::Null, None) => Value::Null,
            _ => self.present(property, value, path),
        }
    }

    fn present(&mut self, property: &Value, value: &Value, path: &str) -> Value {
        if !property["constant"].is_null() && !is_same(&property["constant"], value) {
            return self.refuse(path, format!("must be {}", property["constant"]));
        }
        if is_blank(value) && list(property, "enum").contains(value) {
            return self.refuse(path, "is blank, and the Hub drops such a choice from an enum");
        }
        if property["enum"].is_array() && !list(property, "enum").iter().any(|choice| is_same(choice, value)) {
            return self.refuse(path, format!("must be one of {}", property["enum"]));
        }
        match (property["type"].as_str().unwrap_or_default(), value) {
            ("string" | "encrypted_string" | "credential_id", Value::String(text)) => {
                self.bounds(property, ["min_length", "max_length"], text.chars().count() as f64, path);
            }
            (kind @ ("number" | "integer"), Value::Number(number))
                if kind == "number" || is_written_as_integer(value) =>
            {
                self.bounds(property, ["minimum", "maximum"], number.as_f64().unwrap_or(f64::NAN), path);
            }
            ("boolean", Value::Bool(_)) => {}
            ("array", Value::Array(items)) => {
                self.bounds(property, ["min_items", "max_items"], items.len() as f64, path);
                let checked = |(index, item)| self.value(&property["items"], item, &format!("{path}[{index}]"));
                return items.iter().enumerate().map(checked).collect();
            }
            ("object", Value::Object(members)) => {
                return self.members(list(property, "properties"), &property["additional_properties"], members, path);
            }
            ("discriminated_union", Value::Object(_)) => {
                return match variant_for(property, value) {
                    Some(variant) => self.present(variant, value, path),
                    None => self.refuse(path, format!("has no known value for {}", property["discriminator"])),
                };
            }
            (kind, Value::Object(_)) if value["__type__"] == kind => {
                for key in keys_needed_by(kind).iter().filter(|key| value[**key].is_null()) {
                    self.refuse(&join(path, key), "is required");
                }
                if kind == "file_ref" && value["content"] == "" {
                    let mut empty_file = value.clone();
                    empty_file["content"] = Value::Null;
                    return empty_file;
                }
            }
            (kind, _) => return self.refuse(path, format!("expected the type {kind}, got {}", described(value))),
        }
        value.clone()
    }

    fn bounds(&mut self, property: &Value, [lower, upper]: [&str; 2], measure: f64, path: &str) {
        if property[lower].as_f64().is_some_and(|bound| measure < bound) {
            self.refuse(path, format!("is under its {lower} of {}", property[lower]));
        }
        if property[upper].as_f64().is_some_and(|bound| measure > bound) {
            self.refuse(path, format!("is over its {upper} of {}", property[upper]));
        }
    }
}

fn keys_needed_by(tagged_type: &str) -> &'static [&'static str] {
    match tagged_type {
        "file_ref" => &["source"],
        "resource_locator" => &["mode_name"],
        "resource_mapper" => &["mapping_mode"],
        _ => &["plugin_slug", "version_slug", "model"],
    }
}

/// Names a value's kind for an error. The value itself is never quoted: it may be a secret.
fn described(value: &Value) -> String {
    let kind = if value.is_number() && !is_written_as_integer(value) { "number" } else { kind_of(value) };
    format!("{} {kind}", if kind.starts_with(['a', 'i', 'o']) { "an" } else { "a" })
}
