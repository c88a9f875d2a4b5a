//! Looking into one property of a form.

use serde_json::{Value, json};

/// Marks a string that holds JSON. Its value lists the kinds of JSON that are meant; an empty list means all.
pub const TEXT_MARK: &str = "x-atomemo-text";
/// The key that a property has in its schema, where that differs from its name in the form.
pub const KEY_MARK: &str = "x-atomemo-key";

pub fn as_text(value: &Value) -> Value {
    if value.is_string() { json!({"en_US": value}) } else { value.clone() }
}

pub fn list<'a>(property: &'a Value, key: &str) -> &'a [Value] {
    property[key].as_array().map_or(&[], Vec::as_slice)
}

pub fn children(property: &Value) -> impl Iterator<Item = &Value> {
    let members = ["items", "additional_properties"].map(|key| &property[key]);
    let listed = list(property, "properties").iter().chain(list(property, "any_of"));
    listed.chain(members).filter(|child| child.is_object())
}

pub fn children_mut(property: &mut Value) -> Vec<&mut Value> {
    let mut children = Vec::new();
    for (key, value) in property.as_object_mut().into_iter().flatten() {
        match (key.as_str(), value) {
            ("properties" | "any_of", Value::Array(listed)) => children.extend(listed),
            ("items" | "additional_properties", member) => children.push(member),
            _ => {}
        }
    }
    children.retain(|child| child.is_object());
    children
}

pub fn any_within(property: &Value, test: &dyn Fn(&Value) -> bool) -> bool {
    test(property) || children(property).any(|child| any_within(child, test))
}

pub fn each_within(property: &mut Value, change: &mut dyn FnMut(&mut Value)) {
    change(property);
    for child in children_mut(property) {
        each_within(child, change);
    }
}

/// Finds the member that a key stands for, by its name in the form or in the schema.
pub fn member_named<'a>(members: &'a [Value], key: &str) -> Option<&'a Value> {
    let by = |mark: &str| members.iter().find(|member| member[mark] == key);
    by("name").or_else(|| by(KEY_MARK))
}

/// Finds the variant of a discriminated union that an object belongs to.
pub fn variant_for<'a>(union: &'a Value, object: &Value) -> Option<&'a Value> {
    let is_meant = |variant: &&Value| {
        let Some(tag) = member_named(list(variant, "properties"), union["discriminator"].as_str().unwrap_or_default())
        else {
            return false;
        };
        let mut keys = [&tag["name"], &tag[KEY_MARK]].into_iter().filter_map(Value::as_str);
        keys.any(|key| is_same(&object[key], &tag["constant"]))
    };
    list(union, "any_of").iter().find(is_meant)
}

/// Compares two values, taking 1 and 1.0 for the same number.
pub fn is_same(left: &Value, right: &Value) -> bool {
    left == right || left.as_f64().is_some_and(|number| Some(number) == right.as_f64())
}

pub fn is_written_as_integer(value: &Value) -> bool {
    value.as_number().is_some_and(|number| !number.as_str().contains(['.', 'e', 'E']))
}

/// Tells whether a value is text of nothing but white space, which the Hub drops from a definition.
pub fn is_blank(value: &Value) -> bool {
    value.as_str().is_some_and(|text| text.trim().is_empty())
}

pub fn has_blank_choice(property: &Value) -> bool {
    list(property, "enum").iter().any(is_blank)
}

pub fn has_display_rule(property: &Value) -> bool {
    property["display"].as_object().is_some_and(|rules| !rules.is_empty())
}

/// Returns a marked property as the Hub gets it: without marks, and without any `enum` that has a blank choice.
///
/// The Hub would refuse that choice. The select still offers it, and the plugin checks the value.
pub fn published(marked: &Value) -> Value {
    let mut property = marked.clone();
    each_within(&mut property, &mut |each| {
        remove(each, TEXT_MARK);
        remove(each, KEY_MARK);
        if has_blank_choice(each) {
            remove(each, "enum");
        }
    });
    property
}

pub fn remove(property: &mut Value, key: &str) {
    if let Some(keys) = property.as_object_mut() {
        keys.shift_remove(key);
    }
}
