//! What the user asks for, as `t` or `t[level=850,number=3]`, and the words in which to ask for less.

use std::collections::HashSet;
use std::path::Path;

use crate::model::duration;
use crate::model::error::{Error, Result};
use crate::model::message::{Message, Remedy, Setting, message};
use crate::model::time::{Calendar, Period};

/// The most values that a message lists.
const LISTED: usize = 40;

#[derive(Clone)]
pub(super) struct Request<'a> {
    /// The file or the pattern.
    pub origin: &'a Path,
    pub name: String,
    pub conditions: Vec<(&'a str, &'a str)>,
}

/// The name in a choice of variable.
pub(super) fn name_in(text: &str) -> &str {
    text.split('[').next().unwrap_or(text).trim()
}

/// Each once, in the order in which they first come.
pub(super) fn distinct(texts: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut seen = HashSet::new();
    texts.into_iter().filter(|text| seen.insert(text.clone())).collect()
}

pub(super) fn listed(texts: &[String]) -> String {
    texts[..texts.len().min(LISTED)].join(", ") + if texts.len() > LISTED { " and so on" } else { "" }
}

impl<'a> Request<'a> {
    /// `names` are the variables that there are. With no `text`, there must be only one.
    pub fn new(origin: &'a Path, text: Option<&'a str>, names: &[String]) -> Result<Self> {
        let choices = || message![format!("choose from {names:?} with "), Setting::Variable];
        let Some(text) = text else {
            let [only] = names else { return Err(Error::advising(origin, "it has several variables", choices())) };
            return Ok(Self { origin, name: only.clone(), conditions: Vec::new() });
        };
        let inside = text.split_once('[').map(|(_, rest)| rest.trim_end().strip_suffix(']'));
        let name = name_in(text).to_owned();
        if inside == Some(None) || !names.contains(&name) {
            let asked = if inside == Some(None) { text } else { &name };
            return Err(Error::advising(origin, format!("it has no one grid named {asked:?}"), choices()));
        }
        let pairs = inside.flatten().into_iter().flat_map(|inside| inside.split(','));
        let pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        Ok(Self { origin, name, conditions: pairs.map(|(key, value)| (key.trim(), value.trim())).collect() })
    }

    pub fn value_of(&self, key: &str) -> Option<&'a str> {
        self.conditions.iter().rfind(|(own, _)| *own == key).map(|&(_, value)| value)
    }

    /// Keeps the items that have the value which is asked for under `key`, if one is.
    pub fn narrow<T>(&self, items: &mut Vec<T>, key: &str, value_of: impl Fn(&T) -> String) -> Result<()> {
        let Some(asked) = self.value_of(key) else { return Ok(()) };
        let usual_spelling = match key {
            "start" => Period::parse(asked)
                .and_then(|date| date.in_utc().start(Calendar::Standard))
                .map(|time| time.to_string()),
            "period" => duration::parse(asked, Setting::Variable).ok().map(duration::text),
            _ => asked.parse::<f64>().ok().map(|number| number.to_string()),
        };
        let wanted = usual_spelling.as_deref().unwrap_or(asked);
        if !items.iter().any(|item| value_of(item) == wanted) {
            let remedy = format!("choose from {}", listed(&distinct(items.iter().map(value_of))));
            return Err(self.refuse(&format!("has no {key} of {asked:?}"), remedy));
        }
        items.retain(|item| value_of(item) == wanted);
        Ok(())
    }

    /// The same request with further conditions, which take the place of any with their keys.
    pub fn spelled_with(&self, further: &[(&str, &str)]) -> String {
        let kept = self.conditions.iter().filter(|(key, _)| further.iter().all(|(own, _)| own != key));
        let all = Vec::from_iter(kept.chain(further).map(|(key, value)| format!("{key}={value}")));
        format!("{}[{}]", self.name, all.join(","))
    }

    /// The option that asks for that.
    pub fn with(&self, key: &str, value: &str) -> Remedy {
        Remedy::SetTo(Setting::Variable, self.spelled_with(&[(key, value)]))
    }

    /// For the start of a warning.
    pub fn subject(&self) -> String {
        format!("{}: variable {:?}", self.origin.display(), self.name)
    }

    pub fn refuse(&self, cause: &str, remedy: impl Into<Message>) -> Error {
        Error::advising(self.origin, format!("variable {:?} {cause}", self.name), remedy)
    }
}
