//! What can be wrong with the database, and what its operator can do about it.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    /// There was no answer, so a write may have been made.
    Unreachable,
    Full,
    Damaged,
    NewerSchema,
    Refused,
}

#[derive(Clone, Debug)]
pub struct DatabaseError {
    pub trouble: Trouble,
    /// The database's own words. They may name a path, a host or a user, so only the log gets them.
    pub detail: String,
}

impl DatabaseError {
    pub fn new(trouble: Trouble, detail: impl ToString) -> Self {
        Self { trouble, detail: detail.to_string() }
    }

    pub fn stopped() -> Self {
        Self::new(Trouble::Unreachable, "the server has stopped")
    }
}

impl Trouble {
    /// Returns the cause and the remedy, in words that any caller may see.
    pub fn explanation(self) -> &'static str {
        match self {
            Self::Unreachable => "The job database cannot be reached. Try again later.",
            Self::Full => "The job database cannot be written, because its disk is full or failing. Make room there.",
            Self::Damaged => "The job database is damaged. Restore it from a backup, or move it away to start afresh.",
            Self::NewerSchema => "The job database was written by a newer atomemo. Upgrade this server.",
            Self::Refused => "The job database has refused the server. Check its address and its permissions.",
        }
    }
}

impl fmt::Display for DatabaseError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} ({})", self.trouble.explanation(), self.detail)
    }
}
