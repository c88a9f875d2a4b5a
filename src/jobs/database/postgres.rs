//! One connection to PostgreSQL, on which a whole transaction takes one round trip.

use std::collections::HashMap;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, maybe_done};
use tokio::time::timeout;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{Client, GenericClient};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::error::{DatabaseError, Trouble};
use super::postgres_url::PostgresUrl;
use super::statement::{Access, Row, Statement, Value};
use super::{postgres_tls, schema};
use crate::net::root_cause;

const CONNECTING_PATIENCE: Duration = Duration::from_secs(5);
const PATIENCE: Duration = Duration::from_secs(10);

/// What each connection sets first. A queue's table is often empty when a statement is planned, and that plan must
/// still be good for a million rows. A process that is paused in a transaction must not keep its locks.
const SETTINGS: &str = "
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SET default_transaction_isolation = 'read committed';
    SET lock_timeout = '5s';
    SET idle_in_transaction_session_timeout = '5s';";

/// Keeps replicas that start together from creating the tables twice. The number spells "atomemo".
const LOCK_SCHEMA: &str = "SELECT pg_advisory_xact_lock(27431094666489199)";

pub struct Connection {
    client: Client,
    prepared: HashMap<&'static str, tokio_postgres::Statement>,
    driver: tokio::task::AbortHandle,
}

type Reply<'a> = BoxFuture<'a, Result<Vec<tokio_postgres::Row>, tokio_postgres::Error>>;

impl Connection {
    pub async fn open(url: &PostgresUrl) -> Result<Self, DatabaseError> {
        let tls = postgres_tls::client_config(url).map_err(|cause| DatabaseError::new(Trouble::Refused, cause))?;
        let connecting = async {
            let (client, driver) = url.config.connect(MakeRustlsConnect::new(tls)).await?;
            let connection = Self { client, prepared: HashMap::new(), driver: tokio::spawn(driver).abort_handle() };
            connection.client.batch_execute(SETTINGS).await?;
            Ok(connection)
        };
        let mut connection = within(CONNECTING_PATIENCE, connecting).await?;
        connection.migrate().await?;
        Ok(connection)
    }

    pub fn is_closed(&self) -> bool {
        self.client.is_closed()
    }

    /// Brings the tables up to this version. A database that is up to date is only read, so the server's role needs no
    /// right to create tables.
    async fn migrate(&mut self) -> Result<(), DatabaseError> {
        if let Ok(version) = within(PATIENCE, version_of(&self.client)).await
            && schema::upgrade_from(version)?.is_none()
        {
            return Ok(());
        }
        let transaction = within(PATIENCE, async { Ok(self.client.transaction().await?) }).await?;
        transaction.batch_execute(LOCK_SCHEMA).await?;
        transaction.batch_execute(schema::CREATE_VERSIONS).await?;
        if let Some(script) = schema::upgrade_from(version_of(&transaction).await?)? {
            let script = script.replace(" BLOB", " BYTEA").replace(" TEXT", r#" TEXT COLLATE "C""#);
            transaction.batch_execute(&script).await?;
        }
        Ok(transaction.commit().await?)
    }

    /// Runs the statements, in one transaction if they write, and returns the rows of each.
    pub async fn run(&mut self, statements: &[Statement], access: Access) -> Result<Vec<Vec<Row>>, DatabaseError> {
        within(PATIENCE, async {
            let mut prepared = Vec::with_capacity(statements.len());
            for statement in statements {
                prepared.push(self.prepare(statement).await?);
            }
            let client = &self.client;
            let queries = statements.iter().zip(&prepared).map(|(statement, prepared)| {
                let values: Vec<_> = statement.values.iter().map(as_parameter).collect();
                async move { client.query(prepared, &values).await }.boxed()
            });
            if access == Access::Read || statements.len() == 1 {
                return pipelined(queries).await;
            }
            let command = |sql| client.batch_execute(sql).map(|done| done.map(|()| Vec::new())).boxed();
            let mut results =
                pipelined([command("BEGIN")].into_iter().chain(queries).chain([command("COMMIT")])).await?;
            Ok(results.drain(1..=statements.len()).collect())
        })
        .await
    }

    async fn prepare(&mut self, statement: &Statement) -> Result<tokio_postgres::Statement, DatabaseError> {
        if let Some(prepared) = self.prepared.get(statement.sql) {
            return Ok(prepared.clone());
        }
        let types: Vec<_> = statement.values.iter().map(type_of).collect();
        let prepared = self.client.prepare_typed(&translated(statement.sql), &types).await?;
        self.prepared.insert(statement.sql, prepared.clone());
        Ok(prepared)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

/// Sends every request before it reads any reply. After an error PostgreSQL takes a `COMMIT` for a `ROLLBACK`.
async fn pipelined<'a>(requests: impl Iterator<Item = Reply<'a>>) -> Result<Vec<Vec<Row>>, DatabaseError> {
    let mut replies: Vec<_> = requests.map(maybe_done).collect();
    for reply in &mut replies {
        // A request is sent when it is first polled, so this fixes their order.
        reply.now_or_never();
    }
    let mut results = Vec::with_capacity(replies.len());
    for mut reply in replies {
        (&mut reply).await;
        let rows = std::pin::Pin::new(&mut reply).take_output().ok_or_else(DatabaseError::stopped)??;
        results.push(rows.iter().map(row_from).collect::<Result<_, _>>()?);
    }
    Ok(results)
}

async fn within<T>(
    patience: Duration,
    work: impl Future<Output = Result<T, DatabaseError>>,
) -> Result<T, DatabaseError> {
    let silent = |_| DatabaseError::new(Trouble::Unreachable, format!("no answer in {} s", patience.as_secs()));
    timeout(patience, work).await.map_err(silent)?
}

async fn version_of(client: &impl GenericClient) -> Result<i64, DatabaseError> {
    Ok(client.query_one(schema::READ_VERSION, &[]).await?.try_get(0)?)
}

/// Replaces a statement's marks with PostgreSQL's words. The array makes the inner query run once, whatever the plan,
/// so that its `LIMIT` holds.
fn translated(sql: &str) -> String {
    let now = "CAST(date_part('epoch', statement_timestamp()) * 1000 AS BIGINT)";
    sql.replace("{now}", now).replace("IN [", "= ANY(ARRAY(").replace(']', " FOR UPDATE SKIP LOCKED))")
}

fn type_of(value: &Value) -> Type {
    match value {
        Value::Integer(_) => Type::INT8,
        Value::Text(_) => Type::TEXT,
        Value::Bytes(_) => Type::BYTEA,
    }
}

fn as_parameter(value: &Value) -> &(dyn ToSql + Sync) {
    value
}

impl ToSql for Value {
    fn to_sql(
        &self,
        kind: &Type,
        out: &mut bytes::BytesMut,
    ) -> Result<tokio_postgres::types::IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Integer(integer) => integer.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.as_deref().to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    tokio_postgres::types::to_sql_checked!();
}

fn row_from(row: &tokio_postgres::Row) -> Result<Row, tokio_postgres::Error> {
    let value_at = |(at, column): (usize, &tokio_postgres::Column)| match *column.type_() {
        Type::INT8 => row.try_get(at).map(Value::Integer),
        Type::BYTEA => row.try_get(at).map(|bytes: Option<&[u8]>| bytes.map(Bytes::copy_from_slice).into()),
        _ => row.try_get(at).map(Value::Text),
    };
    row.columns().iter().enumerate().map(value_at).collect::<Result<_, _>>().map(Row::new)
}

impl From<tokio_postgres::Error> for DatabaseError {
    fn from(error: tokio_postgres::Error) -> Self {
        let Some(refusal) = error.as_db_error() else { return Self::new(Trouble::Unreachable, root_cause(&error)) };
        let code = refusal.code();
        let trouble = match *code {
            SqlState::DISK_FULL | SqlState::IO_ERROR => Trouble::Full,
            SqlState::DATA_CORRUPTED | SqlState::INDEX_CORRUPTED | SqlState::UNDEFINED_TABLE => Trouble::Damaged,
            // After a failover, the old primary may come back as a standby.
            SqlState::READ_ONLY_SQL_TRANSACTION => Trouble::Unreachable,
            SqlState::TOO_MANY_CONNECTIONS | SqlState::IDLE_IN_TRANSACTION_SESSION_TIMEOUT => Trouble::Unreachable,
            // The classes of a lost connection, and of a server that stops or starts.
            _ if code.code().starts_with("08") || code.code().starts_with("57") => Trouble::Unreachable,
            _ => Trouble::Refused,
        };
        // The other fields of an error may quote a row.
        Self::new(trouble, refusal.message())
    }
}
