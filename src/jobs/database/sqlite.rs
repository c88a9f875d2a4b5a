//! One connection to a SQLite file, which other processes may have open too.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{ErrorCode, OpenFlags, ToSql, TransactionBehavior};

use super::error::{DatabaseError, Trouble};
use super::schema;
use super::statement::{Access, Row, Statement, Value};

/// How long another process may keep the file locked.
const PATIENCE: Duration = Duration::from_secs(5);
/// SQLite's own pauses grow to 100 ms, in which a busy process would take the lock again and again.
const PAUSE: Duration = Duration::from_micros(500);
const CACHED_STATEMENTS: usize = 64;

/// What each connection sets first. A commit is on disk when it returns, what is deleted is overwritten, and the log
/// shrinks after a large answer.
const SETTINGS: &str = "
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA secure_delete = ON;
    PRAGMA temp_store = MEMORY;
    PRAGMA journal_size_limit = 16777216;";

/// A connection to the file. SQLite blocks, so each use of it is on a thread of the runtime's pool.
pub struct Connection(Arc<Mutex<Open>>);

struct Open {
    connection: rusqlite::Connection,
    translations: HashMap<&'static str, String>,
}

impl Connection {
    pub async fn open(path: PathBuf) -> Result<Self, DatabaseError> {
        let connection = blocking(move || {
            let named = |error: DatabaseError| {
                DatabaseError::new(error.trouble, format!("{}: {}", path.display(), error.detail))
            };
            open(&path).map_err(named)
        });
        Ok(Self(Arc::new(Mutex::new(Open { connection: connection.await?, translations: HashMap::new() }))))
    }

    /// Runs the statements in one transaction, and returns the rows of each.
    pub async fn run(&self, statements: Vec<Statement>, access: Access) -> Result<Vec<Vec<Row>>, DatabaseError> {
        let open = self.0.clone();
        blocking(move || Ok(open.lock().run(&statements, access)?)).await
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, DatabaseError> + Send + 'static,
) -> Result<T, DatabaseError> {
    tokio::task::spawn_blocking(work).await.unwrap_or_else(|_| Err(DatabaseError::stopped()))
}

fn open(path: &Path) -> Result<rusqlite::Connection, DatabaseError> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let mut connection = rusqlite::Connection::open_with_flags(path, flags)?;
    connection.set_prepared_statement_cache_capacity(CACHED_STATEMENTS);
    connection.busy_handler(Some(|tries: i32| {
        std::thread::sleep(PAUSE);
        PAUSE * tries.unsigned_abs() < PATIENCE
    }))?;
    // When two connections turn a new file to WAL at once, one is refused without waiting.
    let started = Instant::now();
    while let Err(error) = connection.execute_batch(SETTINGS) {
        if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy) || started.elapsed() > PATIENCE {
            return Err(error.into());
        }
        std::thread::sleep(PAUSE);
    }
    migrate(&mut connection)?;
    Ok(connection)
}

fn migrate(connection: &mut rusqlite::Connection) -> Result<(), DatabaseError> {
    let version_of =
        |connection: &rusqlite::Connection| connection.query_row(schema::READ_VERSION, [], |row| row.get(0));
    if let Ok(version) = version_of(connection)
        && schema::upgrade_from(version)?.is_none()
    {
        return Ok(());
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    transaction.execute_batch(schema::CREATE_VERSIONS)?;
    if let Some(script) = schema::upgrade_from(version_of(&transaction)?)? {
        transaction.execute_batch(&script)?;
    }
    Ok(transaction.commit()?)
}

impl Open {
    fn run(&mut self, statements: &[Statement], access: Access) -> rusqlite::Result<Vec<Vec<Row>>> {
        let transaction = self.connection.transaction_with_behavior(match access {
            Access::Read => TransactionBehavior::Deferred,
            Access::Write => TransactionBehavior::Immediate,
        })?;
        let mut results = Vec::with_capacity(statements.len());
        for statement in statements {
            let sql = self.translations.entry(statement.sql).or_insert_with(|| translated(statement.sql));
            let mut prepared = transaction.prepare_cached(sql)?;
            let rows = prepared.query_map(rusqlite::params_from_iter(&statement.values), row_from)?;
            results.push(rows.collect::<Result<_, _>>()?);
        }
        transaction.commit()?;
        Ok(results)
    }
}

/// Replaces a statement's marks with SQLite's words. SQLite has one writer at a time, so no row needs to be skipped.
fn translated(sql: &str) -> String {
    let now = "CAST(unixepoch('subsec') * 1000 AS INTEGER)";
    sql.replace('$', "?").replace("{now}", now).replace('[', "(").replace(']', ")")
}

fn row_from(row: &rusqlite::Row) -> rusqlite::Result<Row> {
    let value_at = |column| {
        Ok(match row.get_ref(column)? {
            ValueRef::Integer(integer) => integer.into(),
            ValueRef::Text(text) => Value::Text(Some(String::from_utf8_lossy(text).into_owned())),
            ValueRef::Blob(bytes) => Bytes::copy_from_slice(bytes).into(),
            ValueRef::Null | ValueRef::Real(_) => Value::Integer(None),
        })
    };
    (0..row.as_ref().column_count()).map(value_at).collect::<rusqlite::Result<_>>().map(Row::new)
}

impl ToSql for Value {
    fn to_sql(&self, parameter: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Integer(integer) => integer.to_sql(parameter),
            Self::Text(text) => text.to_sql(parameter),
            Self::Bytes(bytes) => bytes.as_deref().map_or(ValueRef::Null, ValueRef::Blob).to_sql(parameter),
        }
    }
}

impl From<rusqlite::Error> for DatabaseError {
    fn from(error: rusqlite::Error) -> Self {
        let trouble = match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseBusy | ErrorCode::DatabaseLocked) => Trouble::Unreachable,
            Some(ErrorCode::DiskFull | ErrorCode::SystemIoFailure) => Trouble::Full,
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => Trouble::Damaged,
            _ => Trouble::Refused,
        };
        Self::new(trouble, error)
    }
}

#[cfg(test)]
mod tests {
    /// Earlier ones are reported to damage a file in WAL mode that has several connections.
    #[test]
    fn the_bundled_sqlite_is_at_least_3_51_3() {
        assert!(rusqlite::version_number() >= 3_051_003, "{}", rusqlite::version());
    }
}
