//! Talking to a running process: one line of JSON each way, over a socket in the state directory.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::refused::Refused;
use crate::sim::Action;

/// A request for one device, or for each if none is named.
#[derive(Debug, Serialize, Deserialize)]
pub struct Request {
    pub device: Option<String>,
    pub order: Order,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    Status,
    Sim(Action),
    Profile(String),
    /// A plugin's absolute path, or its name.
    Load(PathBuf),
}

pub type Reply = Result<serde_json::Value, Refused>;
