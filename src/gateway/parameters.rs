//! A tool's parameters by name, to tell a caller what was ignored and what to send instead.

use serde::Deserialize;

use crate::json::{members_of, quoted, unquote};
use crate::nearest::did_you_mean;
use crate::tables::READING_OPTIONS;

const MAX_NAMED_STRANGERS: usize = 5;
const MAX_QUOTED_CHARACTERS: usize = 100;
const MAX_SHOWN_SCHEMA_BYTES: usize = 2000;

#[derive(Deserialize)]
pub struct Parameters(Vec<Parameter>);

#[derive(Deserialize)]
struct Parameter {
    name: String,
    /// Its name in the Hub's form, which is taken too.
    form_name: String,
    is_required: bool,
    /// Its schema as agents see it, in JSON.
    schema: String,
}

impl Parameter {
    fn is_called(&self, name: &str) -> bool {
        self.name == name || self.form_name == name
    }

    /// Whether a line of an error begins with its path, as in `sales[0].city: is required`.
    fn is_subject_of(&self, line: &str) -> bool {
        let mut rests = [&self.name, &self.form_name].into_iter().filter_map(|name| line.strip_prefix(name));
        rests.any(|rest| rest.starts_with([':', '.', '[']))
    }
}

impl Parameters {
    /// Returns a notice for each member of `sent`, a JSON object, that the tool does not take.
    pub fn notices_of_ignored(&self, sent: &str) -> Vec<String> {
        let names = members_of(sent.trim_ascii_start()).filter_map(|(key, _)| unquote(key));
        let strangers = names.filter(|name| !self.has(name)).take(MAX_NAMED_STRANGERS);
        let notice = |name: &str| {
            let nearest = self.nearest_to(name);
            format!("The tool has no parameter {}, so that was ignored.{nearest}", quoted(name))
        };
        strangers.map(|name| notice(&start_of(&name))).collect()
    }

    /// Returns a notice for each name in a URL's query that is not among the route's own `options`.
    pub fn notices_of_query(&self, query: &str, options: &[&str]) -> Vec<String> {
        let names = url::form_urlencoded::parse(query.as_bytes()).map(|(name, _)| name);
        let strangers = names.filter(|name| !options.contains(&&**name)).take(MAX_NAMED_STRANGERS);
        let notice = |name: &str| {
            let remedy = match self.has(name) {
                true => " Send the tool's parameters in the body.".into(),
                false => did_you_mean(name, self.names().chain(options.iter().copied())),
            };
            format!("{} in the URL's query was ignored.{remedy}", quoted(name))
        };
        strangers.map(|name| notice(&start_of(&name))).collect()
    }

    /// Says what to send for each parameter that the message of an `sdk:invalid_parameter` names.
    pub fn advice_on(&self, message: &str) -> String {
        let mut lines = vec!["Correct that, and call the tool again.".to_owned()];
        for parameter in self.0.iter().filter(|parameter| message.lines().any(|line| parameter.is_subject_of(line))) {
            if parameter.schema.len() <= MAX_SHOWN_SCHEMA_BYTES {
                lines.push(format!("Send {} as: {}", parameter.name, parameter.schema));
            }
        }
        let listed = |each: &Parameter| format!("{}{}", each.name, if each.is_required { "" } else { " (optional)" });
        if !self.0.is_empty() {
            lines.push(format!("The parameters are: {}.", self.0.iter().map(listed).collect::<Vec<_>>().join(", ")));
        }
        lines.join("\n")
    }

    /// Names what an unknown name may have meant: a parameter, or a file's option such as `sales.sheet`.
    fn nearest_to(&self, name: &str) -> String {
        match name.rsplit_once('.') {
            Some((parameter, option)) if self.has(parameter) && !READING_OPTIONS.contains(&option) => {
                did_you_mean(option, READING_OPTIONS)
            }
            _ => did_you_mean(name, self.names()),
        }
    }

    fn has(&self, name: &str) -> bool {
        self.0.iter().any(|parameter| parameter.is_called(name))
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().map(|parameter| parameter.name.as_str())
    }
}

fn start_of(name: &str) -> String {
    name.chars().take(MAX_QUOTED_CHARACTERS).collect()
}
