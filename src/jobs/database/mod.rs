//! Runs SQL on SQLite or on PostgreSQL, and commits together whatever waits at the same moment.
//!
//! Nothing here knows what a job is. Both databases are given the same statements, which is what keeps their
//! behaviour one. Each statement must be right by itself, since it shares a transaction with strangers.

mod error;
mod postgres;
mod postgres_tls;
mod postgres_url;
mod schema;
mod sqlite;
mod statement;

use std::path::PathBuf;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

pub use error::{DatabaseError, Trouble};
pub use postgres_url::PostgresUrl;
use statement::Access;
pub use statement::{Row, Statement, Value};

/// A group stops growing at either of these, so that none keeps the next one waiting for long.
const MAX_GROUP_STATEMENTS: usize = 256;
const MAX_GROUP_BYTES: usize = 1 << 20;

pub type QueryResult = Result<Vec<Row>, DatabaseError>;

pub enum Location {
    Sqlite(PathBuf),
    Postgres(Box<PostgresUrl>),
}

struct Waiting {
    statement: Statement,
    rows: oneshot::Sender<QueryResult>,
}

/// The queues of statements for the database. Reads have a connection of their own, so that they wait for no commit and
/// go on when the disk is full.
///
/// The channels need no bound: each statement has a task that waits for it.
#[derive(Clone)]
pub struct Database {
    reads: mpsc::UnboundedSender<Waiting>,
    writes: mpsc::UnboundedSender<Waiting>,
}

impl Database {
    /// Starts the two tasks. Each connects for its first statement, and again after a failure.
    pub fn start(location: Arc<Location>) -> Self {
        let start = |access| {
            let (sender, receiver) = mpsc::unbounded_channel();
            let runner = GroupRunner { location: location.clone(), access, connection: None };
            tokio::spawn(runner.serve(receiver));
            sender
        };
        Self { reads: start(Access::Read), writes: start(Access::Write) }
    }

    /// Runs a query, which sees every write that has returned.
    pub fn read(&self, statement: Statement) -> impl Future<Output = QueryResult> + use<> {
        send(&self.reads, statement)
    }

    /// Queues a change at once, and resolves when it is on disk. After an error it may or may not have been made.
    pub fn write(&self, statement: Statement) -> impl Future<Output = QueryResult> + use<> {
        send(&self.writes, statement)
    }
}

fn send(queue: &mpsc::UnboundedSender<Waiting>, statement: Statement) -> impl Future<Output = QueryResult> + use<> {
    let (sender, receiver) = oneshot::channel();
    let _ = queue.send(Waiting { statement, rows: sender });
    async { receiver.await.unwrap_or_else(|_| Err(DatabaseError::stopped())) }
}

enum Connection {
    Sqlite(sqlite::Connection),
    Postgres(Box<postgres::Connection>),
}

struct GroupRunner {
    location: Arc<Location>,
    access: Access,
    connection: Option<Connection>,
}

impl GroupRunner {
    async fn serve(mut self, mut queue: mpsc::UnboundedReceiver<Waiting>) {
        while let Some(first) = queue.recv().await {
            if let Err(error) = self.connect().await {
                // All who have waited for this attempt share its result, so that none waits for several.
                let others = std::iter::from_fn(|| queue.try_recv().ok());
                fail(std::iter::once(first).chain(others), &error);
                continue;
            }
            let mut bytes = first.statement.size();
            let mut group = vec![first];
            while group.len() < MAX_GROUP_STATEMENTS
                && bytes < MAX_GROUP_BYTES
                && let Ok(next) = queue.try_recv()
            {
                bytes += next.statement.size();
                group.push(next);
            }
            self.answer(group).await;
        }
    }

    async fn answer(&mut self, group: Vec<Waiting>) {
        let statements = group.iter().map(|waiting| waiting.statement.clone()).collect();
        match self.run(statements).await {
            Ok(results) => {
                for (waiting, rows) in group.into_iter().zip(results) {
                    let _ = waiting.rows.send(Ok(rows));
                }
            }
            // The transaction was rolled back, perhaps for the sake of one statement, which must then fail alone.
            Err(error) if group.len() > 1 && error.trouble != Trouble::Unreachable => {
                for waiting in group {
                    let results = self.run(vec![waiting.statement]).await;
                    let _ = waiting.rows.send(results.map(|mut results| results.pop().unwrap_or_default()));
                }
            }
            Err(error) => fail(group, &error),
        }
    }

    async fn connect(&mut self) -> Result<&mut Connection, DatabaseError> {
        let connection = match (self.connection.take(), &*self.location) {
            (Some(Connection::Sqlite(open)), _) => Connection::Sqlite(open),
            (Some(Connection::Postgres(open)), _) if !open.is_closed() => Connection::Postgres(open),
            (_, Location::Sqlite(path)) => Connection::Sqlite(sqlite::Connection::open(path.clone()).await?),
            (_, Location::Postgres(url)) => Connection::Postgres(Box::new(postgres::Connection::open(url).await?)),
        };
        Ok(self.connection.insert(connection))
    }

    async fn run(&mut self, statements: Vec<Statement>) -> Result<Vec<Vec<Row>>, DatabaseError> {
        let access = self.access;
        let results = match self.connect().await? {
            Connection::Sqlite(connection) => connection.run(statements, access).await,
            Connection::Postgres(connection) => connection.run(&statements, access).await,
        };
        // A new connection finds the server that took over, or the file that replaced a damaged one.
        if results.as_ref().is_err_and(|error| matches!(error.trouble, Trouble::Unreachable | Trouble::Damaged)) {
            self.connection = None;
        }
        results
    }
}

fn fail(group: impl IntoIterator<Item = Waiting>, error: &DatabaseError) {
    for waiting in group {
        let _ = waiting.rows.send(Err(error.clone()));
    }
}
