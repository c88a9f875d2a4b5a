//! From JSON Schema to the Hub's properties. Each type gets a field that its values can pass.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::defaults::copy_values;
use super::display::{rename_siblings, siblings_in};
use super::names::{form_names, title_of};
use super::place::{Checked, Violation, join};
use super::properties::components_of;
use super::property::{KEY_MARK, TEXT_MARK, as_text, each_within, is_blank, published, remove};
use super::schema::{FORM_KEY, Node, PROPERTY_KEY, kind_of};
use super::ui::{drop_unknown_keys, mend_property};
use crate::nearest::did_you_mean;

/// The most fields of a form. References are inlined, so a small schema can stand for an enormous one.
const MAX_PROPERTIES: usize = 20_000;
const MAX_NESTING: usize = 24;
const SCALARS: [&str; 4] = ["string", "number", "integer", "boolean"];
const JSON_TEXT_HINT: &str =
    "Takes JSON text. For a value from an earlier step, use an expression such as JSON.stringify($('Step').values).";

#[derive(Debug, serde::Serialize)]
pub struct Lowered {
    /// The properties as they are published.
    pub properties: Vec<Value>,
    /// The same, with the marks that lead back to the schema and with every `enum`.
    pub marked: Vec<Value>,
    pub warnings: Vec<String>,
}

/// Lowers an object schema to properties. `with_expressions` lets a workflow feed them from earlier steps.
pub fn lower(schema: &Value, with_expressions: bool) -> Checked<Lowered> {
    let mut lowering =
        Lowering { root: schema, open: vec!["#".into()], nesting: 0, open_lists: 0, count: 0, warnings: Vec::new() };
    let node = lowering.node(schema, "parameters")?;
    if !matches!(node.kind(), None | Some("object")) || node.get("properties").is_some_and(|value| !value.is_object()) {
        return fail("parameters", r#"must be a list of properties or {"type": "object", "properties": {...}}"#);
    }
    lowering.open.extend(node.references.clone());
    let mut marked = lowering.properties(&node, "parameters")?;
    let mut warnings = lowering.warnings;
    for property in &mut marked {
        mend_property(property, "parameters", &mut warnings);
        if with_expressions {
            each_within(property, &mut allow_expressions);
        }
    }
    let properties = marked.iter().map(published).collect();
    Ok(Lowered { properties, marked, warnings })
}

fn allow_expressions(property: &mut Value) {
    let is_fixed = property["type"] == "credential_id" || !property["constant"].is_null();
    if !is_fixed && property["ui"].is_object() && property["ui"]["support_expression"].is_null() {
        property["ui"]["support_expression"] = true.into();
    }
}

fn fail<T>(path: &str, problem: impl Into<String>) -> Checked<T> {
    Err(Violation { path: path.into(), problem: problem.into() })
}

struct Lowering<'a> {
    root: &'a Value,
    /// The references being inlined; meeting one again is recursion.
    open: Vec<String>,
    nesting: usize,
    /// How many lists have the current place in their items.
    open_lists: usize,
    count: usize,
    warnings: Vec<String>,
}

impl Lowering<'_> {
    fn node(&mut self, schema: &Value, path: &str) -> Checked<Node> {
        self.count += 1;
        if self.count > MAX_PROPERTIES {
            return fail(path, format!("the form would have over {MAX_PROPERTIES} fields; take this part as a dict"));
        }
        Node::new(self.root, schema).or_else(|problem| fail(path, problem))
    }

    fn properties(&mut self, object: &Node, path: &str) -> Checked<Vec<Value>> {
        let keys: Vec<_> = object.properties().map(|(key, _)| key).collect();
        let names = form_names(keys.iter().copied());
        let rename = |key: &str| keys.iter().position(|known| *known == key).map_or(key, |at| &names[at]).to_owned();
        let mut properties = Vec::new();
        for ((key, schema), name) in object.properties().zip(&names) {
            let path = join(path, key);
            let node = self.node(schema, &path)?;
            let mut property = self.property(name, &node, &path, &rename)?;
            if key != name {
                property[KEY_MARK] = key.into();
            }
            if property["display_name"].is_null() {
                property["display_name"] = as_text(&title_of(key).into());
            }
            let admits_null = node.is_nullable && (node.kind().is_some() || node.get("anyOf").is_some());
            if admits_null {
                allow_blank(&mut property);
            } else if object.requires(key) {
                property["required"] = true.into();
            }
            self.check_siblings(&property, &names, &path);
            properties.push(property);
        }
        Ok(properties)
    }

    fn check_siblings(&mut self, property: &Value, names: &[String], path: &str) {
        for rule in ["show", "hide"] {
            for sibling in siblings_in(&property["display"][rule]) {
                if !names.iter().any(|name| name == sibling) {
                    let nearest = did_you_mean(sibling, names.iter().map(String::as_str));
                    self.warnings.push(format!("{path}: {rule} names \"{sibling}\", which is not beside it.{nearest}"));
                }
            }
        }
    }

    fn property(&mut self, name: &str, node: &Node, path: &str, rename: &dyn Fn(&str) -> String) -> Checked<Value> {
        let is_recursive = node.references.iter().any(|reference| self.open.contains(reference));
        let open = self.open.len();
        self.open.extend(node.references.clone());
        self.nesting += 1;
        let is_cut_off = is_recursive || self.nesting > MAX_NESTING;
        let body = if is_cut_off { self.as_json(node, path) } else { self.body(node, path) };
        self.nesting -= 1;
        self.open.truncate(open);

        let mut property = json!({"name": name});
        extend(&mut property, &body?);
        copy_values(node, &mut property);
        if let Some(title) = node.get("title") {
            property["display_name"] = as_text(title);
        }
        if let Some(description) = node.get("description") {
            property["ui"]["hint"] = as_text(description);
            property["ai"] = json!({"llm_description": as_text(description)});
        }
        extend(&mut property, node.get(PROPERTY_KEY).unwrap_or(&Value::Null));
        if let Some(Value::Array(names)) = property.get_mut("depends_on") {
            names.iter_mut().for_each(|name| *name = name.as_str().map_or(Value::Null, |name| rename(name).into()));
        }
        if !property["ui"].is_object() {
            property["ui"] = json!({});
        }
        let form = node.get(FORM_KEY).unwrap_or(&Value::Null);
        apply_form(form, &mut property, rename);
        if form["hint"].is_null() && takes_typed_json(&property) {
            add_to_hint(&mut property, JSON_TEXT_HINT);
        }
        if let Some(ui) = property["ui"].as_object_mut() {
            drop_unknown_keys(ui, form, path, &mut self.warnings);
        }
        Ok(property)
    }

    /// Makes the core of a property: its type, that type's own keys and its component.
    fn body(&mut self, node: &Node, path: &str) -> Checked<Value> {
        Ok(match node.kind() {
            Some("string") if node.text("format") == Some("password") => field("encrypted_string", "encrypted-input"),
            Some("string") if node.get("enum").is_some() => select(node.list("enum")),
            Some("string") => {
                with_keys(field("string", "input"), node, &[("minLength", "min_length"), ("maxLength", "max_length")])
            }
            Some(kind @ ("number" | "integer")) => number(kind, node),
            Some("boolean") => with_keys(field("boolean", "switch"), node, &[("enum", "enum")]),
            Some("array") => self.array(node, path)?,
            Some("table") => {
                let mut body = field("array", "array-section");
                body["items"] = self.items("row", &json!({"type": "object"}), path)?;
                body
            }
            Some("object") => self.object(node, path)?,
            Some("credential_id") => field("credential_id", "credential-select"),
            Some(kind @ ("file_ref" | "resource_locator" | "resource_mapper" | "llm_config")) => json!({"type": kind}),
            Some("json") => self.as_json(node, path)?,
            Some(other) => {
                let known = "string, number, integer, boolean, array or object";
                return fail(&join(path, "type"), format!("\"{other}\" is not a JSON Schema type; use {known}"));
            }
            None => self.untagged_union(node, path)?,
        })
    }

    fn array(&mut self, node: &Node, path: &str) -> Checked<Value> {
        let mut items = self.items("item", &node.items(), &format!("{path}[]"))?;
        if (items.get(TEXT_MARK).is_some() || node.is_mixed_tuple()) && !asks_for("array", node) {
            return self.as_json(node, path);
        }
        let bounds = [("minItems", "min_items"), ("maxItems", "max_items")];
        let mut body = with_keys(field("array", "array-section"), node, &bounds);
        if items.get(TEXT_MARK).is_some() {
            items = json!({"name": "item"});
            extend(&mut items, &free_object());
        } else if items["type"] == "string" && items["enum"].is_array() {
            body["ui"] = json!({"component": "multi-select", "options": items["ui"]["options"]});
        } else if items["type"] == "string" {
            body["ui"]["component"] = "tag-input".into();
        }
        body["items"] = items;
        Ok(body)
    }

    fn object(&mut self, node: &Node, path: &str) -> Checked<Value> {
        let properties = if node.get("const").is_some() { Vec::new() } else { self.properties(node, path)? };
        let rest = node.get("additionalProperties").map(|rest| self.member("value", rest, path)).transpose()?;
        let union = rest.filter(|rest| rest["type"] == "discriminated_union");
        if properties.is_empty() && union.is_none() {
            return Ok(self.json_object());
        }
        let mut body = json!({"type": "object", "properties": properties, "ui": {"component": "section"}});
        if let Some(union) = union {
            body["additional_properties"] = union;
        }
        Ok(body)
    }

    /// Makes an object that is edited as JSON. In a list's items it has no decoder, since an earlier step gives rows
    /// as objects, on which the Hub's decoder would crash.
    fn json_object(&self) -> Value {
        let mut object = free_object();
        if self.open_lists == 0 {
            object["decoder"] = "json".into();
        }
        object
    }

    fn items(&mut self, name: &str, schema: &Value, path: &str) -> Checked<Value> {
        self.open_lists += 1;
        let items = self.member(name, schema, path);
        self.open_lists -= 1;
        items
    }

    /// Lowers `items` or `additional_properties`, the two places where the Hub allows a union.
    fn member(&mut self, name: &str, schema: &Value, path: &str) -> Checked<Value> {
        let node = self.node(schema, path)?;
        let members = self.members(&node, path)?;
        let is_open = |member: &Node| member.references.iter().any(|reference| self.open.contains(reference));
        let tag = discriminator(self.root, &members).filter(|_| !members.iter().any(is_open));
        let Some(tag) = tag.filter(|_| self.nesting + 2 < MAX_NESTING) else {
            return self.property(name, &node, path, &str::to_owned);
        };
        let labels: Vec<_> = members.iter().map(|member| member.type_title.as_deref().unwrap_or("variant")).collect();
        let mut variants = Vec::new();
        for ((member, name), label) in members.iter().zip(form_names(labels.iter().copied())).zip(labels) {
            let mut variant = self.property(&name, member, path, &str::to_owned)?;
            if variant["display_name"].is_null() {
                variant["display_name"] = as_text(&label.into());
            }
            variants.push(variant);
        }
        Ok(json!({
            "type": "discriminated_union",
            "discriminator": tag,
            "discriminator_ui": {"component": "select"},
            "any_of": variants,
        }))
    }

    fn members(&mut self, node: &Node, path: &str) -> Checked<Vec<Node>> {
        node.list("anyOf").iter().filter(|_| node.kind().is_none()).map(|member| self.node(member, path)).collect()
    }

    fn untagged_union(&mut self, node: &Node, path: &str) -> Checked<Value> {
        let members = self.members(node, path)?;
        let all_are = |kinds: &[&str]| members.iter().all(|each| each.kind().is_some_and(|kind| kinds.contains(&kind)));
        if members.is_empty() || !all_are(&SCALARS) {
            return self.as_json(node, path);
        }
        let choices = node.choices(self.root);
        if all_are(&["number", "integer"]) && !asks_for("string", node) {
            let mut body = number(if all_are(&["integer"]) { "integer" } else { "number" }, node);
            if let Some(choices) = choices {
                body["enum"] = choices.into();
            }
            return Ok(body);
        }
        if let Some(choices) = choices {
            let as_string =
                |choice: &Value| if choice.is_string() { choice.clone() } else { choice.to_string().into() };
            return Ok(select(&choices.iter().map(as_string).collect::<Vec<_>>()));
        }
        let is_secret = members.iter().any(|member| member.text("format") == Some("password"));
        Ok(if is_secret { field("encrypted_string", "encrypted-input") } else { field("string", "input") })
    }

    /// Makes an editor for JSON. The Hub decodes the text only if it is certain to be an object.
    fn as_json(&mut self, node: &Node, path: &str) -> Checked<Value> {
        let members = self.members(node, path)?;
        let options = if members.is_empty() { std::slice::from_ref(node) } else { &members };
        if options.iter().all(|option| option.kind() == Some("object")) || asks_for("object", node) {
            return Ok(self.json_object());
        }
        let kinds: Option<Vec<_>> = options.iter().map(json_kind).collect();
        let mut body = json!({"type": "string", "ui": {"component": "code-editor", "language": "json"}});
        body[TEXT_MARK] = match kinds {
            Some(kinds) => kinds.into_iter().chain(node.is_nullable.then_some("null")).collect(),
            None => json!([]),
        };
        Ok(body)
    }
}

/// Names the kind of JSON that a schema takes, or returns `None` if it may be any.
fn json_kind(node: &Node) -> Option<&str> {
    Some(match node.kind()? {
        "table" | "json" => "array",
        "file_ref" | "llm_config" => "object",
        kind => kind,
    })
}

/// Tells whether the author chose a component that only this type has.
fn asks_for(kind: &str, node: &Node) -> bool {
    let component = node.get(FORM_KEY).and_then(|form| form["component"].as_str());
    component.is_some_and(|component| component != "code-editor" && components_of(kind).contains(&component))
}

/// Makes every member of an optional section optional. A form sends an empty section as an object of nulls.
fn allow_blank(property: &mut Value) {
    for member in property.get_mut("properties").and_then(Value::as_array_mut).into_iter().flatten() {
        remove(member, "required");
        allow_blank(member);
    }
}

/// Finds the form name of a property that has a distinct scalar constant in each of two or more objects.
fn discriminator(root: &Value, members: &[Node]) -> Option<String> {
    let [first, _, ..] = members else { return None };
    let constant = |member: &Node, key: &str| {
        let node = Node::new(root, member.get("properties")?.get(key)?).ok()?;
        let value = node.constant().filter(|value| SCALARS.contains(&kind_of(value)))?;
        (member.kind() == Some("object")).then(|| value.to_string())
    };
    let names = form_names(first.properties().map(|(key, _)| key));
    let is_tag = |key: &str| {
        let constants: Option<HashSet<_>> = members.iter().map(|member| constant(member, key)).collect();
        constants.is_some_and(|constants| constants.len() == members.len())
    };
    first.properties().zip(names).find(|((key, _), _)| is_tag(key)).map(|(_, name)| name)
}

fn apply_form(form: &Value, property: &mut Value, rename: &dyn Fn(&str) -> String) {
    for (key, value) in form.as_object().into_iter().flatten() {
        match key.as_str() {
            "label" => property["display_name"] = as_text(value),
            "show" | "hide" => {
                if !property["display"].is_object() {
                    property["display"] = json!({});
                }
                property["display"][key] = rename_siblings(value, rename);
            }
            _ => property["ui"][key] = value.clone(),
        }
    }
}

fn field(kind: &str, component: &str) -> Value {
    json!({"type": kind, "ui": {"component": component}})
}

/// Copies keys from a schema. Each pair is a key of the schema and its name in a property.
fn with_keys(mut body: Value, node: &Node, renamed: &[(&str, &str)]) -> Value {
    for (from, to) in renamed {
        if let Some(value) = node.get(from) {
            body[*to] = value.clone();
        }
    }
    body
}

fn number(kind: &str, node: &Node) -> Value {
    with_keys(field(kind, "number-input"), node, &[("minimum", "minimum"), ("maximum", "maximum"), ("enum", "enum")])
}

fn select(choices: &[Value]) -> Value {
    let options: Vec<_> = choices.iter().map(|choice| json!({"label": label_of(choice), "value": choice})).collect();
    json!({"type": "string", "enum": choices, "ui": {"component": "select", "options": options}})
}

/// Makes a choice's label, with words for one that could not be seen.
fn label_of(choice: &Value) -> Value {
    let label = match choice.as_str() {
        Some("") => "(empty)".into(),
        Some(" ") => "(space)".into(),
        Some("\t") => "(tab)".into(),
        Some("\n") => "(line break)".into(),
        Some(blank) if is_blank(choice) => format!("{blank:?}").into(),
        _ => choice.clone(),
    };
    as_text(&label)
}

/// Tells whether a field holds JSON as text that a user types or an expression gives.
fn takes_typed_json(property: &Value) -> bool {
    let is_json = property.get(TEXT_MARK).is_some() || property["decoder"] == "json";
    let is_typed = matches!(property["ui"]["component"].as_str(), Some("code-editor" | "textarea" | "input"));
    is_json && is_typed && property["ui"]["support_expression"] != false
}

fn add_to_hint(property: &mut Value, sentence: &str) {
    let hint = &mut property["ui"]["hint"];
    if hint.is_null() {
        *hint = as_text(&sentence.into());
    } else if let Some(Value::String(own)) = hint.get_mut("en_US") {
        let stop = if own.ends_with(char::is_alphanumeric) { "." } else { "" };
        *own = format!("{own}{stop} {sentence}");
    }
}

fn free_object() -> Value {
    json!({"type": "object", "properties": [], "ui": {"component": "code-editor", "language": "json"}})
}

fn extend(target: &mut Value, more: &Value) {
    for (key, value) in more.as_object().into_iter().flatten() {
        target[key] = value.clone();
    }
}
