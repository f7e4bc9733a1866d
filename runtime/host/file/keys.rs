//! Layers documents, and hands out their keys one by one. Whatever nobody asks for is an error.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use config::{Config, Source};

use super::FileError;
use super::document::{Document, canonical, from_source_key};
use super::written::Written;

const MAX_DEPTH: usize = 8;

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

/// A file and all that it extends, the most basic first.
pub fn lineage(first: Document, built_in: &[(&str, &str)], kind: &str) -> Result<Vec<Document>, FileError> {
    let mut documents = vec![first];
    while let Some((folder, (parent, place))) =
        documents.last_mut().and_then(|last| Some((last.folder.clone(), last.take_parent()?)))
    {
        if documents.len() == MAX_DEPTH {
            return Err(FileError::new(place, "`extends` goes round in a circle, or more than 8 files deep"));
        }
        documents
            .push(Document::open(&parent, Path::new(&folder), built_in, kind).map_err(|error| error.within(&place))?);
    }
    documents.reverse();
    Ok(documents)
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

    pub fn get<T>(&mut self, key: &str, read: impl Fn(&str) -> Result<T, String>) -> Result<Option<T>, FileError> {
        match self.ask(key) {
            None => Ok(None),
            Some((Written::One(text), place)) => {
                read(text).map(Some).map_err(|allowed| refused(place, key, text, &allowed))
            }
            Some((list, place)) => Err(FileError::new(place, format!("{key} takes one value, not the list {list}"))),
        }
    }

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
