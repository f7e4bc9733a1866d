//! One file, or the command line, as a flat list of keys that each remember where they were written.

use std::io::Read;
use std::path::{Path, PathBuf};

use config::{ConfigError, Map, Source, Value, ValueKind};
use toml::de::{DeTable, DeValue};

use crate::error::FileError;
use crate::{text, written};

const MAX_BYTES: u64 = 1 << 20;
/// Stands for the dots in a key. `config` would take dots for nesting, and parameter numbers contain them.
const SEPARATOR: &str = "/";
/// How many files may extend one another.
const MAX_DEPTH: usize = 8;

/// The form of a key in which letter case, and `-` against `_`, do not matter.
pub fn canonical(key: &str) -> String {
    key.trim().to_lowercase().replace('-', "_")
}

pub(crate) fn from_source_key(key: &str) -> String {
    key.replace(SEPARATOR, ".")
}

/// Files of one kind that are built into the program.
#[derive(Clone, Copy, Debug)]
pub struct BuiltIn {
    /// What messages call one.
    pub kind: &'static str,
    /// Each one's name and text.
    pub files: &'static [(&'static str, &'static str)],
}

impl BuiltIn {
    /// The name and text of the one called `name`.
    pub fn find(self, name: &str) -> Option<(&'static str, &'static str)> {
        self.files.iter().copied().find(|(known, _)| known.eq_ignore_ascii_case(name.trim()))
    }

    /// Their names.
    pub fn names(self) -> impl Iterator<Item = &'static str> {
        self.files.iter().map(|&(name, _)| name)
    }
}

/// One file's keys, or the command line's.
#[derive(Clone, Debug, Default)]
pub struct Document {
    /// Its name without folder or extension.
    pub stem: String,
    /// The folder that paths in it start from.
    pub folder: PathBuf,
    values: Map<String, Value>,
}

impl Document {
    /// The built-in file called `name`, or else the file at that path from `folder`.
    pub fn open(name: &str, folder: &Path, built_in: BuiltIn) -> Result<Self, FileError> {
        let kind = built_in.kind;
        if let Some((name, text)) = built_in.find(name) {
            return Ok(Self { stem: name.into(), ..Self::parse(&format!("{kind} {name}"), text.as_bytes())? });
        }
        let path = folder.join(name);
        let mut bytes = Vec::new();
        std::fs::File::open(&path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).map_err(
            |error| {
                let names: Vec<_> = built_in.names().collect();
                FileError::new(path.display(), format!("{error}; give a file, or a {kind}: {}", names.join(", ")))
            },
        )?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        Ok(Self {
            stem,
            folder: path.parent().unwrap_or(folder).to_owned(),
            ..Self::parse(&path.display().to_string(), &bytes)?
        })
    }

    /// Reads a file that is already in memory.
    pub fn parse(file: &str, bytes: &[u8]) -> Result<Self, FileError> {
        if bytes.len() as u64 > MAX_BYTES {
            return Err(FileError::new(file, "the file is larger than 1 MiB; is it the right one?"));
        }
        let text = text::quote_bare_values(&text::decode(bytes).map_err(|problem| FileError::new(file, problem))?);
        let line_ends: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let place = |offset: usize| format!("{file}:{}", line_ends.partition_point(|&end| end < offset) + 1);
        let table = DeTable::parse(&text)
            .map_err(|error| FileError::new(place(error.span().map_or(0, |span| span.start)), error.message()))?;
        let mut document = Self::default();
        document.add_table("", table.get_ref(), &place)?;
        Ok(document)
    }

    fn add_table(
        &mut self,
        prefix: &str,
        table: &DeTable<'_>,
        place: &impl Fn(usize) -> String,
    ) -> Result<(), FileError> {
        for (name, value) in table {
            let key = format!("{prefix}{}", name.get_ref().trim());
            let place_of_key = place(name.span().start);
            let plain = |value: &DeValue<'_>| match value {
                DeValue::String(text) => Ok(Value::from(text.as_ref())),
                DeValue::Integer(number) => Ok(number.to_string().into()),
                DeValue::Float(number) => Ok(number.as_str().into()),
                DeValue::Boolean(flag) => Ok(flag.to_string().into()),
                _ => Err(FileError::new(&place_of_key, format!("{key} must be a number, a word, or a list of them"))),
            };
            let kind = match value.get_ref() {
                DeValue::Table(inner) => {
                    self.add_table(&format!("{key}."), inner, place)?;
                    continue;
                }
                DeValue::Array(items) => {
                    ValueKind::Array(items.iter().map(|item| plain(item.get_ref())).collect::<Result<_, _>>()?)
                }
                other => plain(other)?.kind,
            };
            if self.insert(&key, kind, &place_of_key).is_some() {
                return Err(FileError::new(place_of_key, format!("{key} is given twice")));
            }
        }
        Ok(())
    }

    /// Sets a key from an option. A value in square brackets is a list.
    pub fn set(&mut self, key: &str, value: &str, option: &str) {
        let unquoted = |text: &str| Value::from(text.trim().trim_matches(['"', '\'']));
        let kind = match value.trim().strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            Some(items) => {
                ValueKind::Array(items.split(',').filter(|item| !item.trim().is_empty()).map(unquoted).collect())
            }
            None => unquoted(value).kind,
        };
        self.insert(key, kind, option);
    }

    fn insert(&mut self, key: &str, kind: ValueKind, place: &str) -> Option<Value> {
        let mut key = canonical(key);
        // "22.02" and 2202 are one key, so that either overrides the other.
        if let Some(number) = key.strip_prefix("drive.parameters.").and_then(|number| written::parameter(number).ok()) {
            key = format!("drive.parameters.{number}");
        }
        self.values
            .insert(format!("{SEPARATOR}{}", key.replace('.', SEPARATOR)), Value::new(Some(&place.to_owned()), kind))
    }

    /// This file and all that it extends, the most basic first.
    pub fn lineage(mut self, built_in: BuiltIn) -> Result<Vec<Self>, FileError> {
        let mut documents = Vec::new();
        while let Some((parent, place)) = self.take_parent() {
            if documents.len() + 1 == MAX_DEPTH {
                return Err(FileError::new(place, "`extends` goes round in a circle, or more than 8 files deep"));
            }
            let parent = Self::open(&parent, &self.folder, built_in).map_err(|error| error.within(&place))?;
            documents.push(self);
            self = parent;
        }
        documents.push(self);
        documents.reverse();
        Ok(documents)
    }

    /// Sets a key from each `--set KEY=VALUE`.
    pub fn set_all(&mut self, settings: &[String]) -> Result<(), FileError> {
        for setting in settings {
            let (key, value) = setting
                .split_once('=')
                .ok_or_else(|| FileError::new("--set", format!("{setting:?} is not KEY=VALUE")))?;
            self.set(key, value, "--set");
        }
        Ok(())
    }

    /// Takes out the file that this one extends, with the place that names it.
    fn take_parent(&mut self) -> Option<(String, String)> {
        let value = self.values.remove(&format!("{SEPARATOR}extends"))?;
        Some((value.to_string(), value.origin().unwrap_or_default().to_owned()))
    }

    /// Makes the paths under `key` start from this file's folder. `is_path` tells a path from a name.
    pub fn anchor_paths(&mut self, key: &str, is_path: impl Fn(&str) -> bool) {
        let Some(value) = self.values.get_mut(&format!("{SEPARATOR}{}", key.replace('.', SEPARATOR))) else { return };
        let items = match &mut value.kind {
            ValueKind::Array(items) => items.iter_mut().map(|item| &mut item.kind).collect(),
            one => vec![one],
        };
        for item in items {
            if let ValueKind::String(text) = item
                && is_path(text)
            {
                *text = self.folder.join(&*text).display().to_string();
            }
        }
    }
}

impl Source for Document {
    fn clone_into_box(&self) -> Box<dyn Source + Send + Sync> {
        Box::new(self.clone())
    }

    fn collect(&self) -> Result<Map<String, Value>, ConfigError> {
        Ok(self.values.clone())
    }
}
