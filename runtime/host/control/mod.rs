//! Talking to a running process: one line of JSON each way, over a socket in the state directory.

mod fleet;
mod sim;
mod socket;

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use fleet::Fleet;
pub use sim::Action;
pub use socket::{Socket, ask};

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

/// Why a request was not done.
#[derive(Debug, Serialize, Deserialize, thiserror::Error)]
#[serde(rename_all = "snake_case")]
pub enum Refused {
    /// It names something that does not exist.
    #[error("{0}")]
    Usage(String),
    /// It cannot be done now.
    #[error("{0}")]
    Failed(String),
}

pub type Reply = Result<serde_json::Value, Refused>;
