//! Adapts a schema's shapes to the Hub's calls, in which null stands for a field that was left empty.
//!
//! The Hub fills in null only for the members that the form declares. One model may stand both there and inside JSON
//! text, where a null is the user's own, so the shapes along the form are copied and the others stay shared.

use pyo3::prelude::*;
use serde_json::Value;

use super::shape::{Field, Object, Shape, ShapeId};
use crate::definition::applied_default;

pub struct HubShapes<'a, 'py> {
    pub py: Python<'py>,
    pub shapes: &'a mut Vec<Shape>,
    /// A declared tool reads a dict, in which a null that has no default keeps its key.
    pub is_declared: bool,
}

impl HubShapes<'_, '_> {
    /// Adds the shape by which the Hub's value for `property` is read, and returns its id.
    pub fn adapt(&mut self, id: ShapeId, property: &Value) -> ShapeId {
        let adapted = match (&self.shapes[id], property["type"].as_str()) {
            (&Shape::Array(item), Some("array")) => Shape::Array(self.adapt(item, &property["items"])),
            (Shape::Tuple(places), Some("array")) => {
                Shape::Tuple(places.clone().into_iter().map(|place| self.adapt(place, &property["items"])).collect())
            }
            (Shape::Union(variants), Some("discriminated_union")) => {
                let variants = variants.clone().into_iter().enumerate();
                Shape::Union(variants.map(|(at, variant)| self.adapt(variant, &property["any_of"][at])).collect())
            }
            (Shape::Object(object), Some("object")) => {
                let fields = object.fields.iter().map(|field| field.clone_ref(self.py)).collect();
                Shape::Object(self.object(Object { fields, rest: object.rest }, property))
            }
            _ => return id,
        };
        self.shapes.push(adapted);
        self.shapes.len() - 1
    }

    fn object(&mut self, mut object: Object, property: &Value) -> Object {
        let members = property["properties"].as_array().map_or(&[][..], Vec::as_slice);
        for field in &mut object.fields {
            let Some(member) = members.iter().find(|member| member["name"] == *field.form_name) else { continue };
            field.shape = self.adapt(field.shape, member);
            field.keeps_null &= applied_default(member).is_some() || !self.has_own_default(field);
        }
        object.rest = self.adapt(object.rest, &property["additional_properties"]);
        object
    }

    /// Tells whether the field gets a value when it is absent. A schema does not show every default of a function.
    fn has_own_default(&self, field: &Field) -> bool {
        field.default.is_some() || !(self.is_declared || field.is_required)
    }
}
