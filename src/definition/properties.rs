//! The rules for a list of properties.

use std::collections::HashSet;

use super::display::check_display;
use super::names::is_property_name;
use super::place::{Checked, Place};

const UNION: &str = "discriminated_union";
const NUMBER_COMPONENTS: &[&str] = &["number-input", "slider"];

/// Each type with the components that may draw it. A type without any takes `ui` without a component.
const TYPES: [(&str, &[&str]); 12] = [
    (
        "string",
        &[
            "input",
            "textarea",
            "code-editor",
            "select",
            "radio-group",
            "credential-select",
            "emoji-picker",
            "color-picker",
        ],
    ),
    ("number", NUMBER_COMPONENTS),
    ("integer", NUMBER_COMPONENTS),
    ("boolean", &["switch", "checkbox"]),
    ("encrypted_string", &["encrypted-input"]),
    ("array", &["array-section", "multi-select", "tag-input", "key-value-editor", "slider"]),
    ("object", &["section", "collapsible-panel", "code-editor", "json-schema-editor", "conditions-editor"]),
    ("credential_id", &["credential-select"]),
    ("file_ref", &[]),
    ("resource_locator", &[]),
    ("resource_mapper", &[]),
    ("llm_config", &[]),
];

pub fn components_of(kind: &str) -> &'static [&'static str] {
    TYPES.iter().find(|(known, _)| *known == kind).map_or(&[], |(_, components)| components)
}

pub fn check_properties(properties: &Place) -> Checked {
    let mut names = HashSet::new();
    for property in properties.list()? {
        check_property(&property)?;
        let name = property.require("name")?;
        name.ensure(names.insert(name.string()?), "is used twice in this list; rename one")?;
    }
    Ok(())
}

fn check_property(property: &Place) -> Checked {
    let kind = property.require("type")?;
    kind.ensure(kind.value != UNION, "a union is allowed only as items or additional_properties; wrap it in an array")?;
    let kind = kind.one_of(&TYPES.map(|(kind, _)| kind))?;
    let name = property.require("name")?;
    let rule = "must have 1 to 64 letters, digits and _, start with a letter, and have no trailing or doubled _";
    name.ensure(is_property_name(name.string()?), rule)?;
    check_common_keys(property)?;
    property.optional(&["ui"], |ui| check_ui(ui, components_of(kind)))?;
    property.optional(&["depends_on"], |names| {
        names.ensure(kind.starts_with("resource_"), "is allowed only on locators and mappers; remove it")?;
        names.each(Place::string)
    })?;
    check_own_keys(property, kind)
}

fn check_common_keys(property: &Place) -> Checked {
    property.optional(&["display_name"], Place::text)?;
    property.optional(&["required"], Place::boolean)?;
    property.optional(&["display"], check_display)?;
    property.optional(&["ai"], |ai| ai.optional(&["llm_description"], Place::text))?;
    property.optional(&["decoder"], |decoder| decoder.one_of(&["json"]))
}

fn check_own_keys(property: &Place, kind: &str) -> Checked {
    let values = |check: &dyn Fn(&Place) -> Checked| {
        property.optional(&["constant", "default"], check)?;
        property.optional(&["enum"], |choices| choices.each(check))
    };
    let no_default =
        || property.optional(&["default"], |value| value.fail::<()>(format!("{kind} has no default; remove it")));
    match kind {
        "string" => values(&|value| value.string().map(drop))
            .and(property.optional(&["min_length", "max_length"], Place::count)),
        "number" => {
            values(&|value| value.number().map(drop)).and(property.optional(&["minimum", "maximum"], Place::number))
        }
        "integer" => values(&|value| value.integer()).and(property.optional(&["minimum", "maximum"], Place::number)),
        "boolean" => values(&|value| value.boolean().map(drop)),
        "encrypted_string" => no_default(),
        "credential_id" => property.require("credential_name")?.string().and(no_default()),
        "array" => {
            values(&|value| value.list().map(drop))?;
            property.optional(&["min_items", "max_items"], Place::count)?;
            check_member(&property.require("items")?)
        }
        "object" => {
            values(&|value| value.object().map(drop))?;
            let properties = property.require("properties")?;
            let is_consistent = property.get("constant").is_none() || properties.list()?.is_empty();
            properties.ensure(is_consistent, "must be empty when the object has a constant")?;
            check_properties(&properties)?;
            property.optional(&["additional_properties"], check_member)
        }
        "resource_locator" => {
            property.optional(&["default"], Place::object).and(property.require("modes")?.each(check_mode))
        }
        "resource_mapper" => {
            property.require("mapping_method")?.string().and(property.optional(&["default"], Place::object))
        }
        _ => Ok(()),
    }
}

/// Checks `items` or `additional_properties`, which is a named property or a union.
fn check_member(member: &Place) -> Checked {
    if member.value["type"] == UNION { check_union(member) } else { check_property(member) }
}

fn check_union(union: &Place) -> Checked {
    check_common_keys(union)?;
    union.optional(&["discriminator_ui"], |ui| check_ui(ui, &["select", "radio-group", "switch"]))?;
    let discriminator = union.require("discriminator")?.string()?;
    let variants = union.require("any_of")?;
    variants.ensure(variants.list()?.len() >= 2, "needs two or more objects")?;
    let mut constants = HashSet::new();
    for variant in variants.list()? {
        variant.require("type")?.one_of(&["object"])?;
        check_property(&variant)?;
        let properties = variant.require("properties")?;
        let Some(tag) = properties.list()?.into_iter().find(|tag| tag.value["name"] == discriminator) else {
            return properties.fail(format!("needs the discriminator \"{discriminator}\" with a constant"));
        };
        let constant = tag.require("constant")?;
        constant.ensure(!constant.value.is_array() && !constant.value.is_object(), "must be a scalar")?;
        constant
            .ensure(constants.insert(constant.value.to_string()), "is used by another variant; make it distinct")?;
    }
    Ok(())
}

fn check_mode(mode: &Place) -> Checked {
    mode.optional(&["display_name", "placeholder"], Place::text)?;
    match mode.require("type")?.one_of(&["list", "url", "id"])? {
        "list" => mode.require("search_list_method")?.string().and(mode.optional(&["searchable"], Place::boolean)),
        "url" => mode.optional(&["extract_value"], |extract| {
            extract.require("type")?.one_of(&["regex"])?;
            extract.require("regex")?.string()
        }),
        _ => Ok(()),
    }
}

fn check_ui(ui: &Place, components: &[&str]) -> Checked {
    match ui.get("component") {
        Some(component) if components.is_empty() => return component.fail("this type takes no component; remove it"),
        Some(component) => drop(component.one_of(components)?),
        None => ui.ensure(components.is_empty(), &format!("needs a component, one of: {}", components.join(", ")))?,
    }
    ui.optional(&["hint", "placeholder"], Place::text)?;
    let flags = ["support_expression", "disabled", "readonly", "sensitive", "display_none", "clearable", "searchable"];
    ui.optional(&flags, Place::boolean)?;
    ui.optional(&["width"], |width| width.one_of(&["small", "medium", "full"]))?;
    ui.optional(&["indentation"], |indentation| {
        let value = indentation.number()?;
        indentation.ensure((2.0..=80.0).contains(&value) && value % 2.0 == 0.0, "must be an even number from 2 to 80")
    })?;
    ui.optional(&["language"], |language| language.one_of(&["json", "javascript", "python3", "markdown"]))?;
    ui.optional(&["step"], Place::number)?;
    ui.optional(&["options"], |options| {
        options.each(|option| {
            option.require("label")?.text()?;
            option.require("value")?;
            option.optional(&["icon"], Place::string)
        })
    })
}
