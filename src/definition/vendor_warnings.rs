//! Finds what the vendor's validators refuse, though our own rules take it.
//!
//! They are those of its schema package 0.6.7 and its Elixir SDK 0.1.1. Which of them the Hub runs is not known, and a
//! plugin that is only served over HTTP meets neither, so each finding is a warning.

use std::collections::HashSet;

use serde_json::Value;

use super::features::Kind;
use super::hub_check::default_violation;
use super::place::{Place, Violation};
use super::property::{has_blank_choice, is_blank, list};

const BOUNDS: [[&str; 2]; 3] = [["minimum", "maximum"], ["min_length", "max_length"], ["min_items", "max_items"]];
/// The keys that hold an author's data, in which nothing is a text.
const DATA_KEYS: [&str; 5] = ["constant", "default", "enum", "display", "value"];

/// Returns a warning for each such part of a plugin's metadata.
pub fn metadata_warnings(metadata: &Value) -> Vec<String> {
    let plugin = Place::root(metadata);
    let mut findings = Findings::default();
    findings.locales(&plugin);
    findings.icon(&plugin);
    findings.url(&plugin, "repo");
    if let Some(email) = plugin.get("email").filter(|email| !email.string().is_ok_and(is_plain_address)) {
        findings.refused(&email, "anything but a plain address", "Write it like ada@example.com");
    }
    findings.warnings
}

/// Returns a warning for each such part of a feature that has passed our rules.
pub fn feature_warnings(kind: Kind, definition: &Value) -> Vec<String> {
    let feature = Place::root(definition);
    let mut findings = Findings::default();
    findings.locales(&feature);
    if kind == Kind::Model {
        findings.icon(&feature);
        findings.url(&feature, "default_endpoint");
        findings.model_name(&feature);
    } else {
        entries(&feature, "parameters").iter().for_each(|property| findings.property(property, false));
    }
    findings.warnings
}

#[derive(Default)]
struct Findings {
    warnings: Vec<String>,
    /// The locales that have had their warning, which each gets only once.
    refused_locales: HashSet<String>,
}

impl Findings {
    fn refused(&mut self, place: &Place, what: &str, remedy: &str) {
        let path = &place.path;
        self.warnings.push(format!("{path}: The vendor's validators refuse {what}, so the Hub may too. {remedy}."));
    }

    fn locales(&mut self, place: &Place) {
        let is_text = place.value["en_US"].is_string();
        for (key, member) in place.members().unwrap_or_default() {
            if is_text && !has_two_letter_language(key) && self.refused_locales.insert(key.into()) {
                self.refused(&member, "a locale whose language is not two small letters", "Use one like tl_PH");
            } else if !DATA_KEYS.contains(&key) {
                self.locales(&member);
            }
        }
        place.list().unwrap_or_default().iter().for_each(|entry| self.locales(entry));
    }

    fn icon(&mut self, thing: &Place) {
        if let Some(icon) = thing.get("icon").filter(|icon| is_blank(icon.value)) {
            self.refused(&icon, "a blank icon", "Give an emoji, or leave it out");
        }
    }

    fn url(&mut self, thing: &Place, key: &str) {
        if let Some(url) = thing.get(key).filter(|url| !url.string().is_ok_and(is_url_with_a_domain)) {
            let what = "anything but an http(s) URL with a domain name, even localhost or an IP address";
            self.refused(&url, what, "Use a name such as example.com");
        }
    }

    fn model_name(&mut self, model: &Place) {
        let has_empty_word = |name: &str| name.split(['_', '.', '-']).any(str::is_empty);
        if let Some(name) = model.get("name").filter(|name| name.string().is_ok_and(has_empty_word)) {
            self.refused(&name, "two of _, . and - in a row", "Rename the model");
        }
    }

    fn property(&mut self, property: &Place, is_in_a_list: bool) {
        self.bounds(property);
        self.default_value(property);
        self.modes(property);
        if let Some(choices) = property.get("enum").filter(|_| has_blank_choice(property.value)) {
            self.refused(&choices, "the choice of a blank entry", "List the choices in ui.options, with no enum");
        }
        if let Some(decoder) = property.get("decoder").filter(|_| is_in_a_list) {
            self.refused(&decoder, "an object here, as an earlier step would give it", "Remove the decoder");
        }
        let mut members = entries(property, "properties");
        members.extend(entries(property, "any_of"));
        members.extend(property.get("additional_properties"));
        members.iter().for_each(|member| self.property(member, is_in_a_list));
        if let Some(items) = property.get("items") {
            self.property(&items, true);
        }
    }

    fn bounds(&mut self, property: &Place) {
        for [lower, upper] in BOUNDS {
            let (Some(least), Some(most)) = (property.get(lower), property.value[upper].as_f64()) else { continue };
            if least.number().is_ok_and(|least| least > most) {
                self.refused(&least, &format!("a {lower} over its {upper}"), "No value fits, so change one of them");
            }
        }
    }

    fn default_value(&mut self, property: &Place) {
        let Some(default) = property.get("default") else { return };
        if matches!(property.value["type"].as_str(), Some("resource_locator" | "resource_mapper" | "llm_config")) {
            self.refused(&default, "a default for this type", "Remove it");
        } else if let Some(Violation { path, problem }) = default_violation(property.value, default.value) {
            let reason = format!("{path} {problem}");
            self.refused(&default, &format!("a default that fails the check ({})", reason.trim()), "Change it");
        }
    }

    fn modes(&mut self, property: &Place) {
        let Some(modes) = property.get("modes") else { return };
        if list(property.value, "modes").is_empty() {
            self.refused(&modes, "a locator with no mode", r#"Add one, such as {"type": "id"}"#);
        }
        for mode in entries(property, "modes") {
            if mode.value["type"] == "url" && mode.get("extract_value").is_none() {
                self.refused(&mode, "a url mode without extract_value", "Add it");
            }
        }
    }
}

fn entries<'a>(place: &Place<'a>, key: &str) -> Vec<Place<'a>> {
    place.get(key).and_then(|listed| listed.list().ok()).unwrap_or_default()
}

fn has_two_letter_language(locale: &str) -> bool {
    matches!(locale.as_bytes(), [b'a'..=b'z', b'a'..=b'z', b'_', ..])
}

fn is_plain_address(email: &str) -> bool {
    let is_word =
        |word: &str| !word.is_empty() && word.chars().all(|c| c.is_ascii_alphanumeric() || "_'+-".contains(c));
    email.split_once('@').is_some_and(|(user, domain)| user.split('.').all(is_word) && is_domain_name(domain))
}

fn is_url_with_a_domain(text: &str) -> bool {
    let Ok(url) = url::Url::parse(text) else { return false };
    matches!(url.scheme(), "http" | "https") && url.domain().is_some_and(is_domain_name)
}

fn is_domain_name(host: &str) -> bool {
    let Some((labels, top_level)) = host.rsplit_once('.') else { return false };
    let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '-');
    labels.split('.').all(is_label) && top_level.len() >= 2 && top_level.chars().all(|c| c.is_ascii_alphabetic())
}
