//! A value in a definition together with its path, so that every check can say where it failed.

use serde_json::{Map, Value};

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{}{problem}", if path.is_empty() { String::new() } else { format!("{path}: ") })]
pub struct Violation {
    pub path: String,
    pub problem: String,
}

pub type Checked<T = ()> = Result<T, Violation>;

pub fn join(path: &str, key: &str) -> String {
    if path.is_empty() { key.into() } else { format!("{path}.{key}") }
}

pub struct Place<'a> {
    pub value: &'a Value,
    pub path: String,
}

impl<'a> Place<'a> {
    pub fn root(value: &'a Value) -> Self {
        Self { value, path: String::new() }
    }

    pub fn fail<T>(&self, problem: impl Into<String>) -> Checked<T> {
        Err(Violation { path: self.path.clone(), problem: problem.into() })
    }

    pub fn ensure(&self, holds: bool, problem: &str) -> Checked {
        if holds { Ok(()) } else { self.fail(problem) }
    }

    /// Returns the place of a member. Null counts as absent.
    pub fn get(&self, key: &str) -> Option<Self> {
        let value = self.value.get(key).filter(|value| !value.is_null())?;
        Some(Self { value, path: join(&self.path, key) })
    }

    pub fn require(&self, key: &str) -> Checked<Self> {
        self.object()?;
        self.get(key).ok_or_else(|| Violation { path: join(&self.path, key), problem: "is required; add it".into() })
    }

    pub fn optional<T>(&self, keys: &[&str], check: impl Fn(&Self) -> Checked<T>) -> Checked {
        self.object()?;
        keys.iter().filter_map(|key| self.get(key)).try_for_each(|place| check(&place).map(drop))
    }

    pub fn object(&self) -> Checked<&'a Map<String, Value>> {
        self.value.as_object().map_or_else(|| self.fail("must be an object"), Ok)
    }

    pub fn members(&self) -> Checked<Vec<(&'a str, Self)>> {
        let member = |(key, value): (&'a String, _)| (key.as_str(), Self { value, path: join(&self.path, key) });
        Ok(self.object()?.iter().map(member).collect())
    }

    /// Returns the place of each entry of a list. One that has a name is shown by it.
    pub fn list(&self) -> Checked<Vec<Self>> {
        let entry = |(index, value): (usize, &'a Value)| {
            let label = value["name"].as_str().filter(|name| !name.is_empty()).map_or(index.to_string(), Into::into);
            Self { value, path: format!("{}[{label}]", self.path) }
        };
        let entries = self.value.as_array().map_or_else(|| self.fail("must be a list"), Ok)?;
        Ok(entries.iter().enumerate().map(entry).collect())
    }

    pub fn each<T>(&self, check: impl Fn(&Self) -> Checked<T>) -> Checked {
        self.list()?.iter().try_for_each(|place| check(place).map(drop))
    }

    pub fn string(&self) -> Checked<&'a str> {
        self.value.as_str().map_or_else(|| self.fail("must be a string"), Ok)
    }

    pub fn boolean(&self) -> Checked<bool> {
        self.value.as_bool().map_or_else(|| self.fail("must be true or false"), Ok)
    }

    pub fn number(&self) -> Checked<f64> {
        self.value.as_f64().map_or_else(|| self.fail("must be a number"), Ok)
    }

    pub fn integer(&self) -> Checked {
        self.ensure(self.number()?.fract() == 0.0, "must be a whole number")
    }

    pub fn count(&self) -> Checked {
        self.integer()?;
        self.ensure(self.number()? >= 0.0, "must be zero or more")
    }

    pub fn one_of(&self, allowed: &[&str]) -> Checked<&'a str> {
        match self.value.as_str().filter(|value| allowed.contains(value)) {
            Some(value) => Ok(value),
            None => self.fail(format!("{} is not allowed; use one of: {}", self.value, allowed.join(", "))),
        }
    }

    /// Checks that the value is a text: a mapping from locale to string.
    pub fn text(&self) -> Checked {
        self.ensure(self.value.is_object(), r#"must be a text such as {"en_US": "..."}"#)?;
        for (locale, translation) in self.members()? {
            let parts: Vec<_> = locale.split('_').collect();
            let is_locale = matches!(parts[..], [language, region]
                if !language.is_empty() && region.starts_with(|first: char| first.is_ascii_uppercase()));
            translation.ensure(is_locale, "is not a locale; write it like en_US or zh_Hans")?;
            translation.string()?;
        }
        self.require("en_US").map(drop)
    }
}
