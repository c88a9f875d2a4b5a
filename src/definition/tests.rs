use proptest::prelude::*;
use serde_json::{Value, json};

use super::names::is_property_name;
use super::*;

fn tool(parameters: Value) -> Value {
    let text = json!({"en_US": "x"});
    json!({"name": "a_tool", "display_name": text, "description": text, "icon": "x", "parameters": parameters})
}

fn schemas() -> impl Strategy<Value = Value> {
    let leaves = prop::sample::select(vec![
        json!({}),
        json!({"type": "string", "format": "password", "default": "x"}),
        json!({"type": ["integer", "null"], "default": 3, "minimum": 0}),
        json!({"type": "number", "enum": [1, 2.5]}),
        json!({"enum": ["a", "b", null]}),
        json!({"enum": ["a", 1]}),
        json!({"enum": ["", " ", "a"], "default": " "}),
        json!({"type": "object", "default": {"a": 1}}),
        json!({"const": true}),
        json!({"$ref": "#"}),
    ]);
    leaves.prop_recursive(4, 32, 3, |inner| {
        let tagged = |tag: &str, field: &Value| json!({"properties": {"a-tag": {"const": tag}, "x": field}});
        prop_oneof![
            inner.clone().prop_map(|items| json!({"type": "array", "items": items})),
            inner.clone().prop_map(move |x| json!({"items": {"oneOf": [tagged("a", &x), tagged("b", &x)]}})),
            prop::collection::vec(inner.clone(), 1..3).prop_map(|members| json!({"anyOf": members})),
            prop::collection::btree_map("[a_é1-]{0,3}", inner, 0..3).prop_map(|fields| json!({"properties": fields})),
        ]
    })
}

#[test]
fn a_reference_to_itself_is_refused() {
    let schema = json!({"properties": {"a": {"$ref": "#/properties/a"}}});
    assert_eq!(lower(&schema, true).unwrap_err().path, "parameters.a");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn form_names_are_legal_and_distinct(keys in prop::collection::btree_set("[a_2é-]{0,4}|a{60,70}", 0..12)) {
        let names = form_names(keys.iter().map(String::as_str));
        prop_assert!(names.iter().all(|name| is_property_name(name)));
        prop_assert!(keys.iter().zip(&names).all(|(key, name)| key == name || !is_property_name(key)));
        prop_assert_eq!(names.iter().collect::<std::collections::HashSet<_>>().len(), keys.len());
    }

    #[test]
    fn whatever_is_lowered_passes_the_rules(schema in schemas()) {
        let properties = lower(&json!({"properties": {"value": schema}}), true).unwrap().properties;
        let tool = tool(properties.into());
        prop_assert_eq!(check_feature(Kind::Tool, &tool), Ok(()));
        prop_assert_eq!(feature_warnings(Kind::Tool, &tool), Vec::<String>::new());
    }
}
