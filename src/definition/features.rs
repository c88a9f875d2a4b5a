//! The rules for a plugin and its tools, credentials and models.

use std::collections::HashSet;

use serde_json::Value;

use super::names::{is_feature_name, is_model_name};
use super::place::{Checked, Place};
use super::properties::check_properties;

const CREDENTIAL_TYPES: [&str; 5] = ["string", "number", "integer", "boolean", "encrypted_string"];
/// The fields of an OAuth2 credential: each one's name, its type, and whether it must be required.
const OAUTH2_FIELDS: [(&str, &str, bool); 5] = [
    ("client_id", "string", true),
    ("client_secret", "encrypted_string", true),
    ("access_token", "encrypted_string", false),
    ("refresh_token", "encrypted_string", false),
    ("expires_at", "integer", false),
];
const MODEL_PARAMETERS: [&str; 11] = [
    "endpoint",
    "temperature",
    "frequency_penalty",
    "seed",
    "max_tokens",
    "json_schema",
    "stream",
    "stream_options",
    "structured_outputs",
    "parallel_tool_calls",
    "verbosity",
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Credential,
    Model,
    Tool,
}

impl Kind {
    pub const ALL: [Self; 3] = [Self::Credential, Self::Model, Self::Tool];

    pub fn name(self) -> &'static str {
        ["credential", "model", "tool"][self as usize]
    }

    /// Returns the key of this kind's list in a definition.
    pub fn plural(self) -> &'static str {
        ["credentials", "models", "tools"][self as usize]
    }
}

/// Checks a whole definition, as `register_plugin` carries it.
pub fn check_definition(definition: &Value) -> Checked {
    check_metadata(definition)?;
    let plugin = Place::root(definition);
    plugin.require("author")?;
    plugin.require("email")?;
    for kind in Kind::ALL {
        let mut names = HashSet::new();
        for feature in plugin.require(kind.plural())?.list()? {
            check_place(kind, &feature)?;
            feature.ensure(names.insert(feature.require("name")?.string()?), "is defined twice")?;
        }
    }
    Ok(())
}

/// Checks a plugin without its features. The author may come later.
pub fn check_metadata(metadata: &Value) -> Checked {
    let plugin = Place::root(metadata);
    check_identity(&plugin, false)?;
    let version = plugin.require("version")?;
    version.ensure(semver::Version::parse(version.string()?).is_ok(), "must be a semantic version such as 1.0.0")?;
    plugin.require("lang")?.string()?;
    plugin.require("locales")?.each(Place::string)?;
    plugin.optional(&["author"], Place::string)?;
    plugin.optional(&["email"], |email| {
        let is_address = |(user, domain): (&str, &str)| !user.is_empty() && domain.contains('.');
        email.ensure(
            email.string()?.split_once('@').is_some_and(is_address),
            "must be an address such as me@example.com",
        )
    })?;
    plugin.optional(&["repo"], |repo| {
        let is_http = url::Url::parse(repo.string()?).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
        repo.ensure(is_http, "must be an http:// or https:// URL")
    })
}

pub fn check_feature(kind: Kind, feature: &Value) -> Checked {
    check_place(kind, &Place::root(feature))
}

fn check_place(kind: Kind, feature: &Place) -> Checked {
    check_identity(feature, kind == Kind::Model)?;
    match kind {
        Kind::Tool => check_tool(feature),
        Kind::Credential => check_credential(feature),
        Kind::Model => check_model(feature),
    }
}

fn check_identity(thing: &Place, is_model: bool) -> Checked {
    let name = thing.require("name")?;
    let (is_legal, alphabet) = match is_model {
        true => (is_model_name(name.string()?), "2 or more letters, digits, _, -, . and /"),
        false => (is_feature_name(name.string()?), "5 to 65 letters, digits, _ and -"),
    };
    let length = name.string()?.chars().count();
    name.ensure(
        is_model || length >= 5,
        &format!("is too short: the platform needs 5 to 65 characters, and it has {length}"),
    )?;
    let rule =
        format!("must have {alphabet}, with a letter first, a letter or digit last, and never two of _ and - in a row");
    name.ensure(is_legal, &rule)?;
    thing.require("display_name")?.text()?;
    thing.require("description")?.text()?;
    thing.require("icon")?.string().map(drop)
}

fn check_tool(tool: &Place) -> Checked {
    check_properties(&tool.require("parameters")?)?;
    tool.optional(&["skill"], Place::string)?;
    tool.optional(&["timeout"], |timeout| timeout.ensure(timeout.number()? > 0.0, "must be more than zero seconds"))?;
    tool.optional(&["locator_list", "resource_mapping"], Place::object)
}

fn check_credential(credential: &Place) -> Checked {
    let parameters = credential.require("parameters")?;
    parameters.each(|parameter| parameter.require("type")?.one_of(&CREDENTIAL_TYPES))?;
    check_properties(&parameters)?;
    credential.optional(&["oauth2"], Place::boolean)?;
    credential.optional(&["oauth2_grant_type"], |grant| grant.one_of(&["authorization_code", "client_credentials"]))?;
    if credential.value["oauth2"] != true {
        return Ok(());
    }
    let fields = parameters.list()?;
    OAUTH2_FIELDS.into_iter().try_for_each(|(name, kind, is_required)| {
        let fits = |field: &Place| {
            field.value["name"] == name
                && field.value["type"] == kind
                && (!is_required || field.value["required"] == true)
        };
        let required = if is_required { "required " } else { "" };
        parameters.ensure(fields.iter().any(fits), &format!("OAuth2 needs the {required}{kind} \"{name}\"; add it"))
    })
}

fn check_model(model: &Place) -> Checked {
    model.require("model_type")?.one_of(&["llm"])?;
    model.require("input_modalities")?.each(|modality| modality.one_of(&["text", "image", "file"]))?;
    model.require("output_modalities")?.each(|modality| modality.one_of(&["text"]))?;
    model.require("unsupported_parameters")?.each(|parameter| parameter.one_of(&MODEL_PARAMETERS))?;
    model.optional(&["default_endpoint"], Place::string)?;
    model.optional(&["pricing"], |pricing| {
        pricing.optional(&["currency"], Place::string)?;
        pricing.optional(&["input", "input_cache_read", "input_cache_write", "output", "request"], Place::number)
    })?;
    model.optional(&["override_parameters"], |overrides| {
        let range = |range: &Place| range.optional(&["default", "minimum", "maximum"], Place::number);
        overrides.optional(&["temperature", "frequency_penalty", "max_tokens"], range)?;
        overrides.optional(&["verbosity"], |verbosity| {
            verbosity.optional(&["default"], |default| default.one_of(&["low", "medium", "high"]))
        })
    })
}
