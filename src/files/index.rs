//! The account of a folder's files, which every process that uses the folder shares.
//!
//! A file's row is written before the file, and removed after it, so the rows never count less than the disk holds.
//! Each change is one SQLite transaction, which is what gives several processes one cap. The files' names say all that
//! the rows do but for the holds, so an index that is lost or damaged is made again from the folder.

use std::io;
use std::path::Path;
use std::time::Duration;

use rusqlite::{Connection, ErrorCode, OptionalExtension, Transaction, TransactionBehavior, params};

use super::name::{FileId, Kind};
use crate::web::milliseconds_now;

/// Even an empty file takes a folder and an entry.
const LEAST_BYTES_FOR_A_FILE: u64 = 4096;
const BUSY_TIME: Duration = Duration::from_secs(30);

/// The index's settings and tables. A write-ahead log does not work on a network's volume, and what can be made again
/// need not be synced.
const SCHEMA: &str = "
    PRAGMA journal_mode = TRUNCATE;
    PRAGMA synchronous = OFF;
    BEGIN IMMEDIATE;
    CREATE TABLE IF NOT EXISTS files (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, is_saved INT NOT NULL, size INT NOT NULL, expires INT NOT NULL
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS files_by_age ON files (expires);
    CREATE INDEX IF NOT EXISTS files_by_owner ON files (owner, is_saved, expires);
    CREATE TABLE IF NOT EXISTS holds (
        id TEXT NOT NULL, holder TEXT NOT NULL, until INT NOT NULL, PRIMARY KEY (id, holder)
    ) WITHOUT ROWID;
    CREATE INDEX IF NOT EXISTS holds_by_holder ON holds (holder);
    CREATE TABLE IF NOT EXISTS owners (owner TEXT PRIMARY KEY, bytes INT NOT NULL, saved_bytes INT NOT NULL) WITHOUT ROWID;
    CREATE TRIGGER IF NOT EXISTS count_in AFTER INSERT ON files BEGIN
        INSERT INTO owners VALUES (new.owner, new.size, new.size * new.is_saved) ON CONFLICT DO UPDATE
            SET bytes = bytes + excluded.bytes, saved_bytes = saved_bytes + excluded.saved_bytes;
    END;
    CREATE TRIGGER IF NOT EXISTS count_out AFTER DELETE ON files BEGIN
        UPDATE owners SET bytes = bytes - old.size, saved_bytes = saved_bytes - old.size * old.is_saved
            WHERE owner = old.owner;
        DELETE FROM owners WHERE owner = old.owner AND bytes = 0;
    END;
    COMMIT;
";
const IS_NOT_HELD: &str = "NOT EXISTS (SELECT 1 FROM holds WHERE holds.id = files.id AND until > ?1)";

#[derive(Clone, Copy)]
pub struct Capacity {
    pub max_bytes: u64,
    /// The most that the saved objects of one organisation may take.
    pub max_saved_bytes: u64,
}

/// Someone who needs a file, and until when, in milliseconds since 1970.
#[derive(Clone)]
pub struct Need {
    pub holder: String,
    pub until: u64,
}

pub enum Vacancy {
    Fits,
    /// All that could make room is held, saved, or within another organisation's share.
    Full,
    TooManySaved,
}

pub struct Index(Connection);

impl Index {
    /// Opens the index, or makes it again. `list` gives the files that are in the folder, with their sizes.
    pub fn open(path: &Path, list: impl Fn() -> Vec<(FileId, u64)>) -> io::Result<Self> {
        let opened = Self::open_as_it_is(path, &list).or_else(|error| match error.sqlite_error_code() {
            Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) if std::fs::remove_file(path).is_ok() => {
                Self::open_as_it_is(path, &list)
            }
            _ => Err(error),
        });
        opened.map_err(io::Error::other)
    }

    fn open_as_it_is(path: &Path, list: &impl Fn() -> Vec<(FileId, u64)>) -> rusqlite::Result<Self> {
        let mut index = Self(Connection::open(path)?);
        index.0.busy_timeout(BUSY_TIME)?;
        index.0.execute_batch(SCHEMA)?;
        let change = index.begin()?;
        for (id, size) in list() {
            add(&change, &id, size)?;
        }
        change.commit()?;
        Ok(index)
    }

    /// Counts `size` bytes for the file, new or growing, and has `remove` evict others until they fit.
    /// Nothing is evicted for a file that will not fit.
    pub fn make_room(
        &mut self,
        id: &FileId,
        size: u64,
        need: &Need,
        capacity: Capacity,
        remove: impl Fn(&str),
    ) -> rusqlite::Result<Vacancy> {
        let change = self.begin()?;
        let mut leaving = take_expired(&change)?;
        forget(&change, &id.text)?;
        add(&change, id, size)?;
        hold(&change, id, need)?;
        let owner = id.owner();
        let mut saved_bytes = change.prepare_cached("SELECT saved_bytes FROM owners WHERE owner = ?1")?;
        if id.kind == Kind::Saved && saved_bytes.query_row([&owner], bytes_in)? > capacity.max_saved_bytes {
            return Ok(Vacancy::TooManySaved);
        }
        drop(saved_bytes);
        while total_bytes(&change)? > capacity.max_bytes {
            let Some(victim) = next_victim(&change, &owner, capacity)? else { return Ok(Vacancy::Full) };
            forget(&change, &victim)?;
            leaving.push(victim);
        }
        leaving.iter().for_each(|id| remove(id));
        change.commit().map(|()| Vacancy::Fits)
    }

    /// Counts `size` bytes for a growing file only if they are free, and returns whether they were.
    pub fn take_free_room(
        &mut self,
        id: &FileId,
        size: u64,
        need: &Need,
        capacity: Capacity,
    ) -> rusqlite::Result<bool> {
        let change = self.begin()?;
        forget(&change, &id.text)?;
        add(&change, id, size)?;
        if id.kind == Kind::Saved || total_bytes(&change)? > capacity.max_bytes {
            return Ok(false);
        }
        hold(&change, id, need)?;
        change.commit().map(|()| true)
    }

    pub fn remove_expired(&mut self, remove: impl Fn(&str)) -> rusqlite::Result<()> {
        let change = self.begin()?;
        take_expired(&change)?.iter().for_each(|id| remove(id));
        change.prepare_cached("DELETE FROM holds WHERE until <= ?1")?.execute([now()])?;
        change.commit()
    }

    /// Returns whether the file is still there.
    pub fn hold(&mut self, id: &FileId, need: &Need) -> rusqlite::Result<bool> {
        let change = self.begin()?;
        let is_there = change.prepare_cached("SELECT 1 FROM files WHERE id = ?1")?.exists([&id.text])?;
        hold(&change, id, need)?;
        change.commit().map(|()| is_there)
    }

    pub fn release(&mut self, holder: &str) -> rusqlite::Result<()> {
        self.0.prepare_cached("DELETE FROM holds WHERE holder = ?1")?.execute([holder]).map(drop)
    }

    pub fn forget(&mut self, id: &FileId) -> rusqlite::Result<()> {
        forget(&self.0, &id.text)
    }

    fn begin(&mut self) -> rusqlite::Result<Transaction<'_>> {
        self.0.transaction_with_behavior(TransactionBehavior::Immediate)
    }
}

fn add(index: &Connection, id: &FileId, size: u64) -> rusqlite::Result<()> {
    let size = signed(size.max(LEAST_BYTES_FOR_A_FILE));
    let mut insert = index.prepare_cached("INSERT INTO files VALUES (?1, ?2, ?3, ?4, ?5) ON CONFLICT DO NOTHING")?;
    insert.execute(params![id.text, id.owner(), id.kind == Kind::Saved, size, signed(id.expires)]).map(drop)
}

fn forget(index: &Connection, id: &str) -> rusqlite::Result<()> {
    index.prepare_cached("DELETE FROM files WHERE id = ?1")?.execute([id]).map(drop)
}

fn hold(index: &Connection, id: &FileId, need: &Need) -> rusqlite::Result<()> {
    let sql = "INSERT INTO holds VALUES (?1, ?2, ?3) ON CONFLICT DO UPDATE SET until = max(until, excluded.until)";
    index.prepare_cached(sql)?.execute(params![id.text, need.holder, signed(need.until)]).map(drop)
}

fn take_expired(index: &Connection) -> rusqlite::Result<Vec<String>> {
    let sql = format!("DELETE FROM files WHERE expires <= ?1 AND {IS_NOT_HELD} RETURNING id");
    index.prepare_cached(&sql)?.query_map([now()], |row| row.get(0))?.collect()
}

fn total_bytes(index: &Connection) -> rusqlite::Result<u64> {
    index.prepare_cached("SELECT coalesce(sum(bytes), 0) FROM owners")?.query_row([], bytes_in)
}

/// The oldest file of the organisation that holds the most. One that holds no more than an equal share of the store
/// loses files only to itself.
fn next_victim(index: &Connection, newcomer: &str, capacity: Capacity) -> rusqlite::Result<Option<String>> {
    let oldest = format!(
        "SELECT id FROM files WHERE owner = owners.owner AND is_saved = 0 AND {IS_NOT_HELD} ORDER BY expires LIMIT 1"
    );
    let sql = format!(
        "SELECT ({oldest}) AS victim FROM owners
         WHERE victim IS NOT NULL AND (owner = ?2 OR bytes > ?3 / (SELECT count(*) FROM owners))
         ORDER BY bytes DESC LIMIT 1"
    );
    let arguments = params![now(), newcomer, signed(capacity.max_bytes)];
    index.prepare_cached(&sql)?.query_row(arguments, |row| row.get(0)).optional()
}

fn bytes_in(row: &rusqlite::Row) -> rusqlite::Result<u64> {
    row.get(0).map(i64::unsigned_abs)
}

fn signed(number: u64) -> i64 {
    number.try_into().unwrap_or(i64::MAX)
}

fn now() -> i64 {
    signed(milliseconds_now())
}
