//! A JSON Schema reduced to what guides decoding: the type that each place wants.

use std::collections::HashMap;

use pyo3::prelude::*;
use pyo3::types::PyString;
use serde_json::Value;

use crate::definition::form_names;
use crate::definition::schema::Node;

pub type ShapeId = usize;
pub const ANY: ShapeId = 0;
/// Below this depth a schema's references are no longer followed here; the validator still follows them.
const MAX_NESTING: usize = 64;
const FORMATS_NEVER_BLANK: [&str; 10] =
    ["date", "date-time", "time", "duration", "decimal", "uuid", "uri", "email", "ipv4", "ipv6"];

#[derive(Clone, Copy, PartialEq)]
pub enum Scalar {
    String,
    Integer,
    Number,
    Boolean,
}

pub enum Shape {
    Any,
    /// An array or an object of any content.
    Json,
    Scalar(Scalar),
    /// A date, perhaps with a time, as a string.
    Moment,
    Array(ShapeId),
    /// An array whose first places each have a shape of their own.
    Tuple(Vec<ShapeId>),
    Object(Object),
    Union(Vec<ShapeId>),
    /// Choices of several types, which a form offers as strings.
    Choices(Vec<Value>),
    Table,
}

pub struct Object {
    pub fields: Vec<Field>,
    pub rest: ShapeId,
}

pub struct Field {
    pub form_name: String,
    pub name: String,
    pub key: Py<PyString>,
    pub shape: ShapeId,
    pub is_nullable: bool,
    /// Null is passed on as `None`. Otherwise the field counts as absent.
    pub keeps_null: bool,
    pub is_required: bool,
    /// It is optional, and "" is no value of its type.
    pub takes_blank_as_null: bool,
    /// Likewise for "null", which templates and language models write.
    pub takes_word_as_null: bool,
    pub default: Option<Value>,
    pub constant: Option<Value>,
}

impl Field {
    pub fn clone_ref(&self, py: Python) -> Self {
        Self {
            form_name: self.form_name.clone(),
            name: self.name.clone(),
            key: self.key.clone_ref(py),
            default: self.default.clone(),
            constant: self.constant.clone(),
            ..*self
        }
    }

    pub fn is_needed(&self) -> bool {
        self.is_required && !self.is_nullable && self.default.is_none()
    }
}

impl Object {
    /// Finds a field by its key. Keys usually arrive in the form's order, so the search starts at `expected`.
    pub fn position(&self, key: &str, expected: usize) -> Option<usize> {
        if self.fields.get(expected).is_some_and(|field| field.form_name == key) {
            return Some(expected);
        }
        self.fields.iter().position(|field| field.form_name == key || field.name == key)
    }
}

/// Returns all shapes of a schema, and the root's id.
pub fn compile(py: Python, root: &Value) -> Result<(Vec<Shape>, ShapeId), String> {
    let mut compiler = Compiler { py, root, shapes: vec![Shape::Any], known: HashMap::new(), nesting: 0 };
    let mut node = Node::new(root, root)?;
    node.keys.insert("type".into(), "object".into());
    let id = compiler.shape(&node)?;
    Ok((compiler.shapes, id))
}

fn is_mixed(choices: &[Value]) -> bool {
    choices.iter().any(Value::is_string) && !choices.iter().all(Value::is_string)
}

struct Compiler<'a> {
    py: Python<'a>,
    root: &'a Value,
    shapes: Vec<Shape>,
    known: HashMap<String, ShapeId>,
    nesting: usize,
}

impl Compiler<'_> {
    fn schema(&mut self, schema: &Value) -> Result<ShapeId, String> {
        self.shape(&Node::new(self.root, schema)?)
    }

    fn shape(&mut self, node: &Node) -> Result<ShapeId, String> {
        let identity = (!node.references.is_empty()).then(|| format!("{:?}{:?}", node.references, node.kind()));
        if let Some(&known) = identity.as_ref().and_then(|identity| self.known.get(identity)) {
            return Ok(known);
        }
        if self.nesting > MAX_NESTING {
            return Ok(ANY);
        }
        let id = self.shapes.len();
        self.shapes.push(Shape::Any);
        self.known.extend(identity.map(|identity| (identity, id)));
        self.nesting += 1;
        self.shapes[id] = match node.kind() {
            Some("string") if matches!(node.text("format"), Some("date" | "date-time")) => Shape::Moment,
            Some("string" | "credential_id") => Shape::Scalar(Scalar::String),
            Some("integer") => Shape::Scalar(Scalar::Integer),
            Some("number") => Shape::Scalar(Scalar::Number),
            Some("boolean") => Shape::Scalar(Scalar::Boolean),
            Some("array") if node.get("prefixItems").is_some() => Shape::Tuple(self.each(node.list("prefixItems"))?),
            Some("array") => Shape::Array(self.schema(&node.items())?),
            Some("object") => Shape::Object(self.object(node)?),
            Some("table") => Shape::Table,
            Some(_) => Shape::Json,
            None if node.list("anyOf").is_empty() => Shape::Any,
            None => match node.choices(self.root).filter(|choices| is_mixed(choices)) {
                Some(choices) => Shape::Choices(choices),
                None => Shape::Union(self.each(node.list("anyOf"))?),
            },
        };
        self.nesting -= 1;
        Ok(id)
    }

    fn admits_text(&self, node: &Node, text: &str) -> bool {
        if let Some(choices) = node.choices(self.root) {
            return choices.iter().any(|choice| choice == text);
        }
        let as_one_type = |node: &Node| match node.kind() {
            Some("string") => !FORMATS_NEVER_BLANK.contains(&node.text("format").unwrap_or_default()),
            Some("credential_id" | "resource_locator" | "resource_mapper") | None => true,
            Some(_) => false,
        };
        match node.list("anyOf") {
            [] => as_one_type(node),
            members => members.iter().filter_map(|member| Node::new(self.root, member).ok()).any(|m| as_one_type(&m)),
        }
    }

    fn each(&mut self, schemas: &[Value]) -> Result<Vec<ShapeId>, String> {
        schemas.iter().map(|schema| self.schema(schema)).collect()
    }

    fn object(&mut self, object: &Node) -> Result<Object, String> {
        let mut fields = Vec::new();
        for ((name, schema), form_name) in
            object.properties().zip(form_names(object.properties().map(|(name, _)| name)))
        {
            let node = Node::new(self.root, schema)?;
            let is_optional = node.is_nullable || !object.requires(name);
            fields.push(Field {
                form_name,
                name: name.into(),
                key: PyString::intern(self.py, name).unbind(),
                shape: self.shape(&node)?,
                is_nullable: node.is_nullable,
                keeps_null: node.is_nullable,
                is_required: object.requires(name),
                takes_blank_as_null: is_optional && !self.admits_text(&node, ""),
                takes_word_as_null: is_optional && !self.admits_text(&node, "null"),
                default: node.get("default").cloned(),
                constant: node.constant().cloned(),
            });
        }
        let rest = object.get("additionalProperties").map_or(Ok(ANY), |rest| self.schema(rest))?;
        Ok(Object { fields, rest })
    }
}
