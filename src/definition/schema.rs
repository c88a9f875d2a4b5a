//! One level of a JSON Schema, with `$ref`, `allOf` and "or null" resolved.

use serde_json::{Map, Value, json};

/// Names a type that JSON Schema lacks: one of the Hub's tagged types, `table` or `json`.
pub const TYPE_KEY: &str = "x-atomemo-type";
/// Holds keys that go into the property as they are.
pub const PROPERTY_KEY: &str = "x-atomemo-property";
/// Holds what `Form(...)` sets.
pub const FORM_KEY: &str = "x-atomemo-form";

const MAX_INDIRECTIONS: usize = 256;

#[derive(Default)]
pub struct Node {
    pub keys: Map<String, Value>,
    pub is_nullable: bool,
    /// The references that were followed to get here.
    pub references: Vec<String>,
    /// The title of what is referred to. It names a type, not the place where that is used.
    pub type_title: Option<String>,
    indirections: usize,
}

impl Node {
    pub fn new(root: &Value, schema: &Value) -> Result<Self, String> {
        let mut node = Self::default();
        node.absorb(root, schema)?;
        node.settle_type();
        Ok(node)
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.keys.get(key).filter(|value| !value.is_null())
    }

    pub fn text(&self, key: &str) -> Option<&str> {
        self.get(key)?.as_str()
    }

    pub fn kind(&self) -> Option<&str> {
        self.text(TYPE_KEY).or(self.text("type"))
    }

    pub fn list(&self, key: &str) -> &[Value] {
        self.get(key).and_then(Value::as_array).map_or(&[], Vec::as_slice)
    }

    pub fn properties(&self) -> impl Iterator<Item = (&str, &Value)> {
        let properties = self.get("properties").and_then(Value::as_object);
        properties.into_iter().flatten().map(|(key, schema)| (key.as_str(), schema))
    }

    pub fn constant(&self) -> Option<&Value> {
        match self.list("enum") {
            [only] => Some(only),
            _ => self.get("const"),
        }
    }

    pub fn requires(&self, key: &str) -> bool {
        self.list("required").iter().any(|name| name == key)
    }

    /// Returns the schema of an array's items; for a tuple, the union of its places.
    pub fn items(&self) -> Value {
        let mut places = [self.list("prefixItems"), self.list("items")].concat();
        places.extend(self.get("items").filter(|items| items.is_object()).cloned());
        places.dedup();
        if places.len() > 1 { json!({"anyOf": places}) } else { places.pop().unwrap_or(json!({})) }
    }

    pub fn is_mixed_tuple(&self) -> bool {
        self.list("prefixItems").windows(2).any(|pair| pair[0] != pair[1])
    }

    /// Returns every value that is allowed, if there is a list of them.
    pub fn choices(&self, root: &Value) -> Option<Vec<Value>> {
        let listed = |node: &Self| {
            let choices: Vec<_> = node.list("enum").iter().chain(node.get("const")).cloned().collect();
            (!choices.is_empty()).then_some(choices)
        };
        listed(self).or_else(|| {
            let of_members = self.list("anyOf").iter().map(|member| listed(&Self::new(root, member).ok()?));
            Some(of_members.collect::<Option<Vec<_>>>()?.concat()).filter(|choices| !choices.is_empty())
        })
    }

    /// Adds the keys that are not set yet: the outer schema wins.
    fn absorb(&mut self, root: &Value, schema: &Value) -> Result<(), String> {
        self.indirections += 1;
        if self.indirections > MAX_INDIRECTIONS {
            return Err("refers to itself without end; put the reference inside an object or an array".into());
        }
        let keys = match schema {
            Value::Bool(_) => return Ok(()),
            Value::Object(keys) => keys,
            _ => return Err(r#"must be a JSON Schema such as {"type": "string"}"#.into()),
        };
        keys.iter().for_each(|(key, value)| self.merge(key, value));
        if let Some(reference) = schema["$ref"].as_str() {
            let target = reference.strip_prefix('#').and_then(|pointer| root.pointer(pointer));
            let target = target.ok_or(format!("$ref \"{reference}\" is not in this schema; define it under $defs"))?;
            self.references.push(reference.into());
            self.absorb(root, target)?;
        }
        for part in schema["allOf"].as_array().into_iter().flatten() {
            self.absorb(root, part)?;
        }
        let Some(members) = schema["anyOf"].as_array().or(schema["oneOf"].as_array()) else { return Ok(()) };
        let others: Vec<_> = members.iter().filter(|member| member["type"] != "null").cloned().collect();
        self.is_nullable |= others.len() < members.len();
        match &others[..] {
            [only] => self.absorb(root, only),
            _ => {
                self.keys.entry("anyOf").or_insert(others.into());
                Ok(())
            }
        }
    }

    fn merge(&mut self, key: &str, value: &Value) {
        match (key, self.keys.get_mut(key), value) {
            ("$ref" | "allOf" | "anyOf" | "oneOf" | "$defs" | "definitions", _, _) => {}
            ("title", _, _) if !self.references.is_empty() => self.type_title = value.as_str().map(Into::into),
            ("required", Some(Value::Array(known)), Value::Array(more)) => known.extend_from_slice(more),
            ("properties", Some(Value::Object(known)), Value::Object(more)) => {
                for (name, schema) in more {
                    known.entry(name).or_insert(schema.clone());
                }
            }
            (_, Some(_), _) => {}
            (_, None, _) => drop(self.keys.insert(key.into(), value.clone())),
        }
    }

    fn settle_type(&mut self) {
        if let Some(Value::Array(choices)) = self.keys.get_mut("enum") {
            self.is_nullable |= choices.contains(&Value::Null);
            choices.retain(|choice| !choice.is_null());
        }
        let mut kinds: Vec<Value> = match self.keys.shift_remove("type") {
            Some(Value::Array(kinds)) => kinds,
            Some(kind) => vec![kind],
            None => self.implied_kinds().into_iter().map(Into::into).collect(),
        };
        self.is_nullable |= kinds.iter().any(|kind| kind == "null");
        kinds.retain(|kind| kind != "null");
        if kinds.len() > 1 {
            self.keys.insert("anyOf".into(), kinds.iter().map(|kind| json!({"type": kind})).collect());
        } else if let Some(kind) = kinds.pop() {
            self.keys.insert("type".into(), kind);
        }
        self.is_nullable |= self.kind().is_none() && self.list("anyOf").is_empty();
    }

    fn implied_kinds(&self) -> Vec<&'static str> {
        let mut kinds: Vec<_> = self.list("enum").iter().chain(self.get("const")).map(kind_of).collect();
        kinds.extend(self.get("properties").map(|_| "object"));
        kinds.extend(self.get("items").map(|_| "array"));
        kinds.sort_unstable();
        kinds.dedup();
        kinds
    }
}

pub fn kind_of(value: &Value) -> &'static str {
    match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.as_f64().is_some_and(|number| number.fract() == 0.0) => "integer",
        Value::Number(_) => "number",
        Value::String(_) => "string",
        Value::Array(_) => "array",
        Value::Object(_) => "object",
    }
}
