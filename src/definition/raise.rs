//! From the Hub's properties to JSON Schema, so that declared forms are validated like any other.

use serde_json::{Map, Value, json};

use super::property::{has_display_rule, list};
use super::schema::TYPE_KEY;

const RENAMED: [(&str, &str); 9] = [
    ("constant", "const"),
    ("default", "default"),
    ("enum", "enum"),
    ("min_length", "minLength"),
    ("max_length", "maxLength"),
    ("minimum", "minimum"),
    ("maximum", "maximum"),
    ("min_items", "minItems"),
    ("max_items", "maxItems"),
];

pub fn raise(properties: &[Value]) -> Value {
    let name = |property: &Value| property["name"].as_str().unwrap_or_default().to_owned();
    // A property with a display rule may be hidden, and a credential may arrive under its name alone.
    let is_required = |property: &&Value| {
        property["required"] == true && !has_display_rule(property) && property["type"] != "credential_id"
    };
    json!({
        "type": "object",
        "properties": properties.iter().map(|property| (name(property), schema_of(property))).collect::<Map<_, _>>(),
        "required": properties.iter().filter(is_required).map(name).collect::<Vec<_>>(),
    })
}

fn schema_of(property: &Value) -> Value {
    let mut schema = match property["type"].as_str().unwrap_or_default() {
        // Once the Hub has parsed the text, these may hold any JSON.
        "string" if property["decoder"] == "json" => json!({}),
        "object" if property["decoder"] == "json" && list(property, "properties").is_empty() => {
            json!({TYPE_KEY: "json"})
        }
        kind @ ("string" | "number" | "integer" | "boolean") => json!({"type": kind}),
        "encrypted_string" | "credential_id" => json!({"type": "string"}),
        "array" => json!({"type": "array", "items": schema_of(&property["items"])}),
        "object" => {
            let mut schema = raise(list(property, "properties"));
            if !property["additional_properties"].is_null() {
                schema["additionalProperties"] = schema_of(&property["additional_properties"]);
            }
            schema
        }
        "discriminated_union" => json!({"anyOf": list(property, "any_of").iter().map(schema_of).collect::<Vec<_>>()}),
        // An expression may give a picker its bare value.
        kind @ ("resource_locator" | "resource_mapper") => json!({TYPE_KEY: kind}),
        kind => json!({"type": "object", TYPE_KEY: kind}),
    };
    for (from, to) in RENAMED.into_iter().filter(|(from, _)| !property[*from].is_null()) {
        schema[to] = property[from].clone();
    }
    if property["default"].is_null() && !property["constant"].is_null() {
        schema["default"] = property["constant"].clone();
    }
    schema
}
