//! An error that names its place.

/// What is wrong with a device file, a drive map or an option, and how to put it right.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {problem}")]
pub struct FileError {
    /// The file and line, or the option.
    place: String,
    /// What is wrong there.
    pub problem: String,
}

impl FileError {
    /// `place` is a file and line, or an option.
    pub fn new(place: impl ToString, problem: impl ToString) -> Self {
        Self { place: place.to_string(), problem: problem.to_string() }
    }

    /// The same error, reached from `place`.
    pub fn within(self, place: &str) -> Self {
        Self::new(place, self)
    }
}
