//! From JSON Schema to the Hub's properties.

use serde_json::{Map, Value, json};

use super::display::rename_siblings;
use super::names::{form_names, title_of};
use super::place::{Checked, Violation, join};
use super::schema::{FORM_KEY, Node, PROPERTY_KEY, kind_of};

/// References are inlined, so a small schema can stand for an enormous form.
const MAX_PROPERTIES: usize = 20_000;
const MAX_NESTING: usize = 24;
const SCALARS: [&str; 4] = ["string", "number", "integer", "boolean"];

/// The properties of an object schema. `with_expressions` lets a workflow feed them from earlier steps.
pub fn lower(schema: &Value, with_expressions: bool) -> Checked<Vec<Value>> {
    let mut lowering = Lowering { root: schema, open: vec!["#".into()], nesting: 0, count: 0 };
    let node = lowering.node(schema, "parameters")?;
    if !matches!(node.kind(), None | Some("object")) || node.get("properties").is_some_and(|value| !value.is_object()) {
        return fail("parameters", r#"must be a list of properties or {"type": "object", "properties": {...}}"#);
    }
    lowering.open.extend(node.references.clone());
    let mut properties = lowering.properties(&node, "parameters")?;
    for property in properties.iter_mut().filter(|property| with_expressions && property["type"] != "credential_id") {
        if property["ui"]["support_expression"].is_null() {
            property["ui"]["support_expression"] = true.into();
        }
    }
    Ok(properties)
}

fn fail<T>(path: &str, problem: impl Into<String>) -> Checked<T> {
    Err(Violation { path: path.into(), problem: problem.into() })
}

struct Lowering<'a> {
    root: &'a Value,
    /// The references being inlined; meeting one again is recursion.
    open: Vec<String>,
    nesting: usize,
    count: usize,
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
            if property["display_name"].is_null() {
                property["display_name"] = as_text(&title_of(key).into());
            }
            let admits_null = node.is_nullable && (node.kind().is_some() || node.get("anyOf").is_some());
            if object.requires(key) && !admits_null {
                property["required"] = true.into();
            }
            properties.push(property);
        }
        Ok(properties)
    }

    fn property(&mut self, name: &str, node: &Node, path: &str, rename: &dyn Fn(&str) -> String) -> Checked<Value> {
        let is_recursive = node.references.iter().any(|reference| self.open.contains(reference));
        let open = self.open.len();
        self.open.extend(node.references.clone());
        self.nesting += 1;
        let body = if is_recursive || self.nesting > MAX_NESTING { Ok(json_editor()) } else { self.body(node, path) };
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
        if let Some(form) = node.get(FORM_KEY).and_then(Value::as_object) {
            apply_form(form, &mut property, rename);
        }
        if !property["ui"].is_object() {
            property["ui"] = json!({});
        }
        Ok(property)
    }

    /// The type, its own keys and its component.
    fn body(&mut self, node: &Node, path: &str) -> Checked<Value> {
        let with = |kind: &str, component: &str, renamed: &[(&str, &str)]| {
            let mut body = json!({"type": kind, "ui": {"component": component}});
            for (from, to) in renamed {
                if let Some(value) = node.get(from) {
                    body[*to] = value.clone();
                }
            }
            body
        };
        Ok(match node.kind() {
            Some("string") if node.text("format") == Some("password") => {
                with("encrypted_string", "encrypted-input", &[])
            }
            Some("string") if node.get("enum").is_some() => select(node.list("enum")),
            Some("string") => with("string", "input", &[("minLength", "min_length"), ("maxLength", "max_length")]),
            Some(kind @ ("number" | "integer")) => {
                with(kind, "number-input", &[("minimum", "minimum"), ("maximum", "maximum"), ("enum", "enum")])
            }
            Some("boolean") => with("boolean", "switch", &[("enum", "enum")]),
            Some("array") => {
                let mut body = with("array", "array-section", &[("minItems", "min_items"), ("maxItems", "max_items")]);
                let items = self.member("item", &node.items(), &format!("{path}[]"))?;
                if items["type"] == "string" && items["enum"].is_array() {
                    body["ui"] = json!({"component": "multi-select", "options": items["ui"]["options"]});
                } else if items["type"] == "string" {
                    body["ui"]["component"] = "tag-input".into();
                }
                body["items"] = items;
                body
            }
            Some("table") => {
                let mut body = with("array", "array-section", &[]);
                body["items"] = self.member("row", &json!({"type": "object"}), path)?;
                body
            }
            Some("object") => self.object(node, path)?,
            Some("credential_id") => with("credential_id", "credential-select", &[]),
            Some(kind @ ("file_ref" | "resource_locator" | "resource_mapper" | "llm_config")) => json!({"type": kind}),
            Some("json") => json_editor(),
            Some(other) => {
                let known = "string, number, integer, boolean, array or object";
                return fail(&join(path, "type"), format!("\"{other}\" is not a JSON Schema type; use {known}"));
            }
            None => self.untagged_union(node, path)?,
        })
    }

    fn object(&mut self, node: &Node, path: &str) -> Checked<Value> {
        let properties = if node.get("const").is_some() { Vec::new() } else { self.properties(node, path)? };
        let rest = node.get("additionalProperties").map(|rest| self.member("value", rest, path)).transpose()?;
        let union = rest.filter(|rest| rest["type"] == "discriminated_union");
        if properties.is_empty() && union.is_none() {
            return Ok(json_editor());
        }
        let mut body = json!({"type": "object", "properties": properties, "ui": {"component": "section"}});
        if let Some(union) = union {
            body["additional_properties"] = union;
        }
        Ok(body)
    }

    /// `items` or `additional_properties`, the two places where the Hub allows a union.
    fn member(&mut self, name: &str, schema: &Value, path: &str) -> Checked<Value> {
        let node = self.node(schema, path)?;
        let members = self.members(&node, path)?;
        let is_open = |member: &Node| member.references.iter().any(|reference| self.open.contains(reference));
        let tag = discriminator(self.root, &members).filter(|_| !members.iter().any(is_open));
        let Some(tag) = tag.filter(|_| self.nesting + 1 < MAX_NESTING) else {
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
        let is_scalar = |member: &Node| member.kind().is_some_and(|kind| SCALARS.contains(&kind));
        if members.is_empty() || !members.iter().all(is_scalar) {
            return Ok(json_editor());
        }
        let choices_of = |member: &Node| member.list("enum").iter().chain(member.get("const")).cloned().collect();
        let choices: Vec<Vec<Value>> = members.iter().map(choices_of).collect();
        if choices.iter().all(|choices| !choices.is_empty() && choices.iter().all(Value::is_string)) {
            return Ok(select(&choices.concat()));
        }
        let is_secret = members.iter().any(|member| member.text("format") == Some("password"));
        let (kind, component) = if is_secret { ("encrypted_string", "encrypted-input") } else { ("string", "input") };
        Ok(json!({"type": kind, "ui": {"component": component}}))
    }
}

/// The form name of a property that has a distinct scalar constant in each of two or more objects.
fn discriminator(root: &Value, members: &[Node]) -> Option<String> {
    let [first, _, ..] = members else { return None };
    let constant = |member: &Node, key: &str| {
        let node = Node::new(root, member.get("properties")?.get(key)?).ok()?;
        let value = node.constant().filter(|value| SCALARS.contains(&kind_of(value)))?;
        (member.kind() == Some("object")).then(|| value.to_string())
    };
    let names = form_names(first.properties().map(|(key, _)| key));
    let is_tag = |key: &str| {
        let constants: Option<std::collections::HashSet<_>> =
            members.iter().map(|member| constant(member, key)).collect();
        constants.is_some_and(|constants| constants.len() == members.len())
    };
    first.properties().zip(names).find(|((key, _), _)| is_tag(key)).map(|(_, name)| name)
}

/// Copies the constant and the default where the property's type can hold them.
fn copy_values(node: &Node, property: &mut Value) {
    for (key, value) in [("constant", node.constant()), ("default", node.get("default"))] {
        let Some(value) = value else { continue };
        match (property["type"].as_str().unwrap_or_default(), kind_of(value)) {
            ("string", "integer" | "number" | "boolean") => property[key] = value.to_string().into(),
            ("number", "integer") => property[key] = value.clone(),
            (wanted, found) if wanted == found => property[key] = value.clone(),
            _ => {}
        }
    }
}

fn apply_form(form: &Map<String, Value>, property: &mut Value, rename: &dyn Fn(&str) -> String) {
    for (key, value) in form {
        let (section, value) = match key.as_str() {
            "label" => {
                property["display_name"] = as_text(value);
                continue;
            }
            "show" | "hide" => ("display", rename_siblings(value, rename)),
            "hint" | "placeholder" => ("ui", as_text(value)),
            _ => ("ui", value.clone()),
        };
        if !property[section].is_object() {
            property[section] = json!({});
        }
        property[section][key] = value;
    }
}

fn select(choices: &[Value]) -> Value {
    let options: Vec<_> = choices.iter().map(|choice| json!({"label": as_text(choice), "value": choice})).collect();
    json!({"type": "string", "enum": choices, "ui": {"component": "select", "options": options}})
}

fn json_editor() -> Value {
    json!({"type": "object", "properties": [], "decoder": "json", "ui": {"component": "code-editor", "language": "json"}})
}

fn as_text(value: &Value) -> Value {
    if value.is_string() { json!({"en_US": value}) } else { value.clone() }
}

fn extend(target: &mut Value, more: &Value) {
    for (key, value) in more.as_object().into_iter().flatten() {
        target[key] = value.clone();
    }
}
