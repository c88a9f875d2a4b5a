//! The tables, as the steps that lead from each version to the next.
//!
//! To change them, add a file to `MIGRATIONS` and never edit a released one. The tests open a stored database of each
//! released version, which `tests/support/job_samples.py` makes.
//!
//! A step is written for SQLite, and `postgres.rs` replaces the names of its types.

use super::error::{DatabaseError, Trouble};

const MIGRATIONS: [&str; 1] = [include_str!("migrations/1.sql")];

pub const CREATE_VERSIONS: &str = "CREATE TABLE IF NOT EXISTS atomemo_schema (version BIGINT NOT NULL)";
pub const READ_VERSION: &str = "SELECT coalesce(max(version), 0) FROM atomemo_schema";

/// Returns the script that brings a database of `version` up to date, or nothing if it is.
pub fn upgrade_from(version: i64) -> Result<Option<String>, DatabaseError> {
    let latest = MIGRATIONS.len();
    let Some(steps) = usize::try_from(version).ok().and_then(|version| MIGRATIONS.get(version..)) else {
        let detail = format!("its schema has version {version}, and this atomemo knows up to {latest}");
        return Err(DatabaseError::new(Trouble::NewerSchema, detail));
    };
    let record = format!("INSERT INTO atomemo_schema (version) VALUES ({latest});");
    Ok((!steps.is_empty()).then(|| steps.concat() + &record))
}
