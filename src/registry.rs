//! A plugin's features: each one's checked definition, and a handle to whatever implements it.

use indexmap::IndexMap;
use serde_json::{Value, json};

use crate::definition::{Kind, Violation, check_feature, check_metadata, title_of};

const DEFAULT_ICON: &str = "🐍";

#[derive(Debug, thiserror::Error)]
#[error("{what} {name}: {violation}")]
pub struct DefinitionError {
    what: &'static str,
    name: String,
    violation: Violation,
}

impl DefinitionError {
    fn new(what: &'static str, definition: &Value, violation: Violation) -> Self {
        Self { what, name: definition["name"].to_string(), violation }
    }
}

pub struct Registry<Handle> {
    metadata: Value,
    features: [IndexMap<String, (Value, Handle)>; 3],
}

impl<Handle> Registry<Handle> {
    pub fn new(mut metadata: Value) -> Result<Self, DefinitionError> {
        fill_identity(&mut metadata, &DEFAULT_ICON.into());
        let mut locales = vec!["en_US".to_owned()];
        for text in ["display_name", "description"].map(|key| metadata[key].as_object()).into_iter().flatten() {
            locales.extend(text.keys().filter(|locale| !locales.contains(locale)).cloned().collect::<Vec<_>>());
        }
        fill(&mut metadata, "locales", locales.into());
        fill(&mut metadata, "lang", "python".into());
        check_metadata(&metadata).map_err(|violation| DefinitionError::new("plugin", &metadata, violation))?;
        Ok(Self { metadata, features: Default::default() })
    }

    pub fn metadata(&self) -> &Value {
        &self.metadata
    }

    /// Fills in what the author left out, and checks every rule.
    pub fn complete(&self, kind: Kind, mut definition: Value) -> Result<Value, DefinitionError> {
        fill_identity(&mut definition, &self.metadata["icon"]);
        if kind == Kind::Model {
            fill(&mut definition, "model_type", "llm".into());
            fill(&mut definition, "input_modalities", json!(["text"]));
            fill(&mut definition, "output_modalities", json!(["text"]));
            fill(&mut definition, "unsupported_parameters", json!([]));
        }
        check_feature(kind, &definition)
            .map_err(|violation| DefinitionError::new(kind.name(), &definition, violation))?;
        Ok(definition)
    }

    /// Completes a feature and adds it. Returns the handle of the one that it replaces.
    pub fn register(
        &mut self,
        kind: Kind,
        definition: Value,
        handle: Handle,
    ) -> Result<Option<Handle>, DefinitionError> {
        let definition = self.complete(kind, definition)?;
        let name = definition["name"].as_str().unwrap_or_default().to_owned();
        Ok(self.features[kind as usize].insert(name, (definition, handle)).map(|(_, replaced)| replaced))
    }

    pub fn resolve(&self, kind: Kind, name: &str) -> Option<&Handle> {
        self.features[kind as usize].get(name).map(|(_, handle)| handle)
    }

    pub fn handles(&self, kind: Kind) -> impl Iterator<Item = &Handle> {
        self.features[kind as usize].values().map(|(_, handle)| handle)
    }

    pub fn clear(&mut self) {
        self.features = Default::default();
    }

    pub fn serialize(&self) -> Value {
        let mut plugin = self.metadata.clone();
        for kind in Kind::ALL {
            plugin[kind.plural()] =
                self.features[kind as usize].values().map(|(definition, _)| definition.clone()).collect();
        }
        // Ours is in seconds, and the platform would read it as milliseconds.
        for tool in plugin["tools"].as_array_mut().into_iter().flatten().filter_map(Value::as_object_mut) {
            tool.shift_remove("timeout");
        }
        plugin
    }
}

fn fill(thing: &mut Value, key: &str, default: Value) {
    if let Some(keys) = thing.as_object_mut().filter(|keys| keys.get(key).is_none_or(Value::is_null)) {
        keys.insert(key.into(), default);
    }
}

fn fill_identity(thing: &mut Value, icon: &Value) {
    fill(thing, "display_name", title_of(thing["name"].as_str().unwrap_or_default()).into());
    fill(thing, "description", thing["display_name"].clone());
    fill(thing, "icon", icon.clone());
    for key in ["display_name", "description"] {
        if let Some(text) = thing.get_mut(key).filter(|text| text.is_string()) {
            *text = json!({"en_US": text});
        }
    }
}
