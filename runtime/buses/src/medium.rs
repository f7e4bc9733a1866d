//! What a bus runs on.

/// What a bus runs on, and the option that says where.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Medium {
    /// Its name for people.
    pub name: &'static str,
    /// The option, such as `--listen`.
    pub option: &'static str,
    /// The key that the option stands for.
    pub key: &'static str,
}
