//! From plain values to what a form sends for them. What cannot be converted stays as it is.

use serde_json::{Map, Value, json};

use super::property::{TEXT_MARK, is_written_as_integer, list, member_named, variant_for};
use crate::json::exact_integer;

/// Converts plain values to what the form with these marked properties sends for them.
pub fn form_values(properties: &[Value], values: &Map<String, Value>) -> Value {
    members(properties, &Value::Null, values)
}

/// Converts a value to what a form's field holds, before any decoder.
fn in_field(property: &Value, value: &Value) -> Value {
    if property["decoder"] == "json" && !value.is_null() && !value.is_string() {
        return decoded_value(property, value).to_string().into();
    }
    if property["decoder"] == "json" { value.clone() } else { decoded_value(property, value) }
}

/// Converts a value to what the Hub holds once it is decoded, which is also how a default is written.
pub fn decoded_value(property: &Value, value: &Value) -> Value {
    match (property["type"].as_str().unwrap_or_default(), value) {
        (_, Value::Null) => Value::Null,
        _ if property.get(TEXT_MARK).is_some() => value.to_string().into(),
        ("string" | "encrypted_string", Value::Number(_) | Value::Bool(_)) => value.to_string().into(),
        ("integer", Value::Number(number)) if !is_written_as_integer(value) => {
            number.as_f64().and_then(exact_integer).map_or_else(|| value.clone(), Value::from)
        }
        ("boolean", Value::String(text)) => match text.trim().to_ascii_lowercase().as_str() {
            "true" | "1" => true.into(),
            "false" | "0" => false.into(),
            _ => value.clone(),
        },
        ("number" | "integer" | "array" | "object" | "discriminated_union", Value::String(text)) => {
            match serde_json::from_str(text) {
                Ok(Value::String(_) | Value::Null) | Err(_) => value.clone(),
                Ok(parsed) => decoded_value(property, &parsed),
            }
        }
        ("array", Value::Array(items)) => items.iter().map(|item| in_field(&property["items"], item)).collect(),
        ("object", Value::Object(values)) => {
            members(list(property, "properties"), &property["additional_properties"], values)
        }
        ("discriminated_union", _) => {
            variant_for(property, value).map_or(value.clone(), |variant| decoded_value(variant, value))
        }
        ("resource_locator", Value::String(_) | Value::Number(_)) => located(property, value),
        ("resource_mapper", _) if value["__type__"].is_null() => {
            json!({"__type__": "resource_mapper", "mapping_mode": "manual", "value": value})
        }
        _ => value.clone(),
    }
}

fn members(declared: &[Value], others: &Value, values: &Map<String, Value>) -> Value {
    let in_form = |(key, value): (&String, &Value)| match member_named(declared, key) {
        Some(member) => (member["name"].as_str().unwrap_or(key).to_owned(), in_field(member, value)),
        None => (key.clone(), in_field(others, value)),
    };
    Value::Object(values.iter().map(in_form).collect())
}

fn located(locator: &Value, value: &Value) -> Value {
    let text = value.as_str().map_or(value.to_string(), Into::into);
    let takes_urls = list(locator, "modes").iter().any(|mode| mode["type"] == "url");
    let mode = if takes_urls && text.contains("://") { "url" } else { "id" };
    json!({"__type__": "resource_locator", "mode_name": mode, "value": text})
}
