//! Layers documents, and hands out their keys one by one. Whatever nobody asks for is an error.

use std::collections::{BTreeMap, BTreeSet};

use config::{Config, Source};

use crate::document::{Document, canonical, from_source_key};
use crate::error::FileError;
use crate::written::{self, Written};

/// The keys of several documents, layered.
#[derive(Clone, Debug)]
pub struct Keys {
    /// What to blame for a missing key.
    file: String,
    /// Each key's value and the place where it was written.
    values: BTreeMap<String, (Written, String)>,
    /// The number of the last document that has each key.
    layers: BTreeMap<String, usize>,
    asked: BTreeSet<String>,
}

impl Keys {
    /// Later documents override earlier ones.
    pub fn new(file: &str, documents: Vec<Document>) -> Result<Self, FileError> {
        let mut layers = BTreeMap::new();
        for (layer, document) in documents.iter().enumerate() {
            let keys = document.collect().map_err(|error| FileError::new(file, error))?.into_keys();
            layers.extend(keys.map(|key| (from_source_key(&key).split_off(1), layer)));
        }
        let merged = documents.into_iter().fold(Config::builder(), |builder, document| builder.add_source(document));
        let merged = merged.build().and_then(|config| config.collect()).map_err(|error| FileError::new(file, error))?;
        let mut values = BTreeMap::new();
        for (key, value) in merged {
            let place = value.origin().unwrap_or(file).to_owned();
            let written = value.try_deserialize().map_err(|error| FileError::new(&place, error))?;
            values.insert(from_source_key(&key).split_off(1), (written, place));
        }
        Ok(Self { file: file.into(), values, layers, asked: BTreeSet::new() })
    }

    /// Where `key` was written, or else the file.
    pub fn place(&self, key: &str) -> &str {
        self.values.get(&canonical(key)).map_or(&self.file, |value| &value.1)
    }

    /// Whether `key` was given on the command line.
    pub fn is_option(&self, key: &str) -> bool {
        self.place(key).starts_with("--")
    }

    /// Whether `key` comes from a stronger document than `other` does.
    pub fn outranks(&self, key: &str, other: &str) -> bool {
        self.layers.get(&canonical(key)) > self.layers.get(&canonical(other))
    }

    /// An error at the place of `key`.
    pub fn error(&self, key: &str, problem: impl ToString) -> FileError {
        FileError::new(self.place(key), problem)
    }

    /// The rest of each key that starts with `prefix`.
    pub fn below(&self, prefix: &str) -> Vec<String> {
        let prefix = canonical(prefix);
        self.values.range(prefix.clone()..).map_while(|(key, _)| key.strip_prefix(&prefix)).map(str::to_owned).collect()
    }

    /// A single value, without counting as having asked for it.
    pub fn peek(&self, key: &str) -> Option<&str> {
        match self.values.get(&canonical(key))? {
            (Written::One(text), _) => Some(text.trim()),
            _ => None,
        }
    }

    fn ask(&mut self, key: &str) -> Option<&(Written, String)> {
        self.asked.insert(canonical(key));
        self.values.get(&canonical(key))
    }

    /// A single value, if it is given. An error from `read` says what would have been allowed.
    pub fn get<T>(&mut self, key: &str, read: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>, FileError> {
        match self.ask(key) {
            None => Ok(None),
            Some((Written::One(text), place)) => {
                read(text).map(Some).map_err(|allowed| refused(place, key, text, &allowed))
            }
            Some((list, place)) => Err(FileError::new(place, format!("{key} takes one value, not the list {list}"))),
        }
    }

    /// The same, for a key that must be given.
    pub fn require<T>(&mut self, key: &str, read: impl Fn(&str) -> Result<T, String>) -> Result<T, FileError> {
        self.get(key, read)?.ok_or_else(|| {
            let unasked = self.values.keys().filter(|given| !self.asked.contains(*given));
            match nearest(&canonical(key), unasked).filter(|near| strsim::damerau_levenshtein(near, key) <= 2) {
                Some(near) => self.error(near, format!("unknown key {near}; did you mean {key}?")),
                None => {
                    self.error(key, format!("{key} is missing; add it, or start from a built-in file with `extends`"))
                }
            }
        })
    }

    /// A list; a single value counts as a list of one.
    pub fn list<T>(&mut self, key: &str, read: impl Fn(&str) -> Result<T, String>) -> Result<Vec<T>, FileError> {
        let (items, place) = match self.ask(key) {
            None => return Ok(Vec::new()),
            Some((Written::One(item), place)) => (std::slice::from_ref(item), place),
            Some((Written::List(items), place)) => (items.as_slice(), place),
        };
        items.iter().map(|item| read(item).map_err(|allowed| refused(place, key, item, &allowed))).collect()
    }

    /// The number of each row of a table, with the prefix of that row's self.
    pub fn rows(&self, table: &str) -> Result<BTreeMap<u16, String>, FileError> {
        let mut rows = BTreeMap::new();
        let mut seen = BTreeSet::new();
        for rest in self.below(&format!("{table}.")) {
            let name = rest
                .split('.')
                .take_while(|part| part.starts_with(|first: char| first.is_ascii_digit()))
                .collect::<Vec<_>>()
                .join(".");
            let error = |problem: String| self.error(&format!("{table}.{rest}"), problem);
            let number = written::parameter(&name)
                .map_err(|allowed| error(format!("{table}.{rest} does not start with {allowed}")))?;
            if seen.insert(name.clone()) && rows.insert(number, format!("{table}.{name}.")).is_some() {
                return Err(error(format!("{table}.{number} is given twice, in two spellings")));
            }
        }
        Ok(rows)
    }

    /// Refuses the first key that nobody asked for.
    pub fn finish(&self) -> Result<(), FileError> {
        let Some(key) = self.values.keys().find(|key| !self.asked.contains(*key)) else { return Ok(()) };
        let hint = match nearest(key, self.asked.iter()) {
            Some(near) => format!("did you mean {near}?"),
            None => "it may belong to another bus, or to a plugin that is not loaded".into(),
        };
        Err(self.error(key, format!("unknown key {key}; {hint}")))
    }
}

fn refused(place: &str, key: &str, text: &str, allowed: &str) -> FileError {
    FileError::new(place, format!("{key} cannot be {text:?}; allowed: {allowed}"))
}

/// The candidate most like `key`, if any is like it. One with the same last part wins, since the key may be in the
/// wrong table.
fn nearest<'a>(key: &str, candidates: impl Iterator<Item = &'a String>) -> Option<&'a String> {
    let last = |key: &str| key.rsplit('.').next().map(str::to_owned);
    let key: String = key.chars().take(200).collect();
    let limit = last(&key).map_or(0, |last| last.len() / 2).max(2);
    let distance = |candidate: &String| (last(candidate) != last(&key), strsim::damerau_levenshtein(candidate, &key));
    let best = candidates.map(|candidate| (distance(candidate), candidate)).min();
    best.filter(|&((differs, edits), _)| !differs || edits <= limit).map(|(_, candidate)| candidate)
}
