//! Why a running process does not do what it is asked.

use serde::{Deserialize, Serialize};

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
