//! Every statement on the table of jobs. Each change of a job's state is one of them, and checks that state itself.

use std::time::Duration;

use bytes::Bytes;

use super::database::{Database, DatabaseError, Row, Statement, Value};
use super::job::{Cause, Job, Status};

type Result<T> = std::result::Result<T, DatabaseError>;

/// How often a tool that may repeat is started, not counting shutdowns.
pub const MAX_ATTEMPTS: i64 = 3;

/// The columns that `Record::read` takes.
macro_rules! record {
    () => {
        "id, tool, request_id, status, created_at, started_at, finished_at, progress, owner, organisation, cause, \
         claim, crashes, is_listed, may_repeat, CAST(CASE WHEN callback IS NULL THEN 0 ELSE 1 END AS BIGINT), \
         deadline - {now}, request_size, answer_size"
    };
}

/// What every end of a job sets. The request, with the caller's credentials, is erased here.
macro_rules! end {
    () => {
        "finished_at = {now}, expires_at = {now} + lifetime, request = NULL, runner = NULL, lease_until = NULL, \
         callback_at = CASE WHEN callback IS NOT NULL THEN {now} END"
    };
}

/// What a return to the queue sets. A stdio process is its own pool, and keeps the lease on its queued jobs.
macro_rules! requeue {
    () => {
        "status = 'queued', started_at = NULL, progress = NULL, runner = CASE WHEN pool = runner THEN runner END"
    };
}

macro_rules! unexpired {
    () => {
        "coalesce(expires_at, {now} + 1) > {now}"
    };
}

/// A job's row. Its progress and its content are still sealed.
pub struct Record {
    pub job: Job,
    pub progress: Option<Bytes>,
    pub owner: Bytes,
    pub organisation: String,
    pub cause: Option<Cause>,
    pub claim: i64,
    pub crashes: i64,
    pub is_listed: bool,
    pub may_repeat: bool,
    pub has_callback: bool,
    /// The time until its deadline.
    pub time_left: Duration,
    pub request_size: usize,
    pub answer_size: usize,
    /// The request after a claim, and otherwise the answer. A large one is in parts instead.
    pub content: Option<Bytes>,
}

pub struct NewJob<'a> {
    pub id: &'a str,
    pub door: &'a str,
    pub organisation: &'a str,
    pub owner: Bytes,
    pub key: Option<Key>,
    pub request_id: &'a str,
    pub tool: &'a str,
    pub is_listed: bool,
    pub may_repeat: bool,
    pub lifetime: Duration,
    pub time_left: Duration,
    pub callback: Option<Bytes>,
    pub request: Option<Bytes>,
    pub request_size: usize,
}

/// An idempotency key and what was asked under it, as keyed hashes.
#[derive(Clone)]
pub struct Key {
    pub hash: Bytes,
    pub fingerprint: Bytes,
}

/// One turn at running a job. Once the job has been taken from it, its writes change nothing.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Claim {
    pub job_id: String,
    pub number: i64,
}

pub struct Ending {
    pub status: Status,
    pub cause: Option<Cause>,
    pub answer: Option<Bytes>,
    pub answer_size: usize,
    pub progress: Option<Bytes>,
    /// Whether a repeat of the call is to run.
    pub frees_key: bool,
}

/// The queued jobs of one organisation for one tool.
pub struct Queue {
    pub tool: String,
    pub organisation: String,
    pub jobs: usize,
    pub bytes: usize,
    pub has_overdue: bool,
}

/// The jobs of one organisation in a page of the table.
pub struct Sizes {
    pub organisation: String,
    pub jobs: usize,
    pub last_id: String,
    /// The bytes of those that have ended and are this plugin's.
    pub kept_bytes: usize,
}

pub struct DueCallback {
    pub job_id: String,
    pub organisation: String,
    pub target: Bytes,
    pub tries: i64,
    pub since_the_end: Duration,
}

/// The table as one process uses it.
pub struct Table {
    pub database: Database,
    pub plugin: String,
    pub pool: String,
    pub runner: String,
    pub lease: Duration,
}

impl Record {
    fn read(mut row: Row) -> Self {
        let job = Job {
            id: row.text(),
            tool: row.text(),
            request_id: row.text(),
            status: Status::named(&row.text()),
            progress: None,
            created_at: row.integer(),
            started_at: row.optional_integer(),
            finished_at: row.optional_integer(),
        };
        Self {
            job,
            progress: row.optional_bytes(),
            owner: row.bytes(),
            organisation: row.text(),
            cause: Cause::named(&row.text()),
            claim: row.integer(),
            crashes: row.integer(),
            is_listed: row.integer() == 1,
            may_repeat: row.integer() == 1,
            has_callback: row.integer() == 1,
            time_left: duration(row.integer()),
            request_size: row.count(),
            answer_size: row.count(),
            content: row.optional_bytes(),
        }
    }
}

impl Table {
    /// Stores a job, as claimed by this process if it `starts_here`. Returns when, or nothing if its key is taken.
    pub async fn insert(&self, job: &NewJob<'_>, starts_here: bool) -> Result<Option<i64>> {
        let sql = "
            INSERT INTO atomemo_jobs (
                id, plugin, door, pool, organisation, owner, idempotency_key, fingerprint, request_id, tool, is_listed,
                may_repeat, lifetime, deadline, callback, request, request_size, status, claim, started_at, runner,
                lease_until, created_at, crashes, callback_tries, answer_size)
            VALUES (
                $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11,
                $12, $13, {now} + $14, $15, $16, $17, $18, $19, CASE WHEN $19 = 1 THEN {now} END, $20,
                {now} + $21, {now}, 0, 0, 0)
            ON CONFLICT (idempotency_key) WHERE idempotency_key IS NOT NULL DO NOTHING
            RETURNING created_at";
        let status = if starts_here { Status::Running } else { Status::Queued };
        let runner = (starts_here || self.pool == self.runner).then_some(self.runner.as_str());
        let values = [
            job.id.into(),
            (&self.plugin).into(),
            job.door.into(),
            (&self.pool).into(),
            job.organisation.into(),
            job.owner.clone().into(),
            job.key.as_ref().map(|key| key.hash.clone()).into(),
            job.key.as_ref().map(|key| key.fingerprint.clone()).into(),
            job.request_id.into(),
            job.tool.into(),
            job.is_listed.into(),
            job.may_repeat.into(),
            job.lifetime.into(),
            job.time_left.into(),
            job.callback.clone().into(),
            job.request.clone().into(),
            job.request_size.into(),
            status.name().into(),
            starts_here.into(),
            runner.into(),
            self.lease.into(),
        ];
        Ok(self.write(sql, values).await?.first_mut().map(Row::integer))
    }

    pub async fn find(&self, id: &str) -> Result<Option<Record>> {
        let sql = concat!("SELECT ", record!(), ", answer FROM atomemo_jobs WHERE id = $1 AND ", unexpired!());
        Ok(self.read(sql, [id.into()]).await?.pop().map(Record::read))
    }

    /// Returns the job that has the key, and the fingerprint of what it asked.
    pub async fn find_by_key(&self, hash: &Bytes) -> Result<Option<(Bytes, Record)>> {
        let sql = concat!(
            "SELECT fingerprint, ",
            record!(),
            " FROM atomemo_jobs WHERE idempotency_key = $1 AND ",
            unexpired!()
        );
        Ok(self.read(sql, [hash.clone().into()]).await?.pop().map(|mut row| (row.bytes(), Record::read(row))))
    }

    pub async fn free_expired_key(&self, hash: &Bytes) -> Result<()> {
        let sql = "
            UPDATE atomemo_jobs SET idempotency_key = NULL
            WHERE idempotency_key = $1 AND coalesce(expires_at, {now} + 1) <= {now}";
        self.write(sql, [hash.clone().into()]).await.map(drop)
    }

    /// Returns the newest jobs whose ids come before `before`.
    pub async fn list(&self, owner: &Bytes, before: &str, limit: usize) -> Result<Vec<Record>> {
        let sql = concat!(
            "SELECT ",
            record!(),
            " FROM atomemo_jobs WHERE owner = $1 AND is_listed = 1 AND id < $2 AND ",
            unexpired!(),
            " ORDER BY id DESC LIMIT $3"
        );
        let rows = self.read(sql, [owner.clone().into(), before.into(), limit.into()]).await?;
        Ok(rows.into_iter().map(Record::read).collect())
    }

    pub async fn queues(&self) -> Result<Vec<Queue>> {
        let sql = "
            SELECT tool, organisation, count(*), CAST(sum(request_size) AS BIGINT), min(deadline) - {now}
            FROM atomemo_jobs WHERE pool = $1 AND status = 'queued' GROUP BY tool, organisation";
        let queue = |mut row: Row| Queue {
            tool: row.text(),
            organisation: row.text(),
            jobs: row.count(),
            bytes: row.count(),
            has_overdue: row.integer() <= 0,
        };
        Ok(self.read(sql, [(&self.pool).into()]).await?.into_iter().map(queue).collect())
    }

    /// Measures the `limit` jobs whose ids follow `after`. Each counts as its answer and `row_bytes`.
    pub async fn sizes(&self, after: &str, limit: usize, row_bytes: usize) -> Result<Vec<Sizes>> {
        let sql = "
            SELECT organisation, count(*), max(id),
                CAST(sum(CASE WHEN plugin = $1 AND finished_at IS NOT NULL THEN answer_size + $4 ELSE 0 END) AS BIGINT)
            FROM (
                SELECT id, plugin, organisation, finished_at, answer_size FROM atomemo_jobs
                WHERE id > $2 ORDER BY id LIMIT $3) AS page
            GROUP BY organisation";
        let sizes = |mut row: Row| Sizes {
            organisation: row.text(),
            jobs: row.count(),
            last_id: row.text(),
            kept_bytes: row.count(),
        };
        let values = [(&self.plugin).into(), after.into(), limit.into(), row_bytes.into()];
        Ok(self.read(sql, values).await?.into_iter().map(sizes).collect())
    }

    /// Takes up to `count` of the oldest jobs of one queue.
    pub async fn claim(&self, tool: &str, organisation: &str, count: usize) -> Result<Vec<Record>> {
        let sql = concat!(
            "UPDATE atomemo_jobs
            SET status = 'running', claim = claim + 1, started_at = {now}, runner = $5, lease_until = {now} + $6
            WHERE id IN [
                SELECT id FROM atomemo_jobs
                WHERE pool = $1 AND tool = $2 AND organisation = $3 AND status = 'queued' AND deadline > {now}
                ORDER BY id LIMIT $4]
            RETURNING ",
            record!(),
            ", request"
        );
        let (pool, runner) = (&self.pool, &self.runner);
        let values = [pool.into(), tool.into(), organisation.into(), count.into(), runner.into(), self.lease.into()];
        let mut records: Vec<_> = self.write(sql, values).await?.into_iter().map(Record::read).collect();
        records.sort_unstable_by(|one, other| one.job.id.cmp(&other.job.id));
        Ok(records)
    }

    /// Returns what this process has claimed, as far as the database knows.
    pub async fn own_claims(&self) -> Result<Vec<Claim>> {
        let sql = "SELECT id, claim FROM atomemo_jobs WHERE runner = $1 AND status = 'running'";
        let claim = |mut row: Row| Claim { job_id: row.text(), number: row.integer() };
        Ok(self.read(sql, [(&self.runner).into()]).await?.into_iter().map(claim).collect())
    }

    /// Renews the leases of this process that have less than three quarters of their time left.
    pub async fn renew_leases(&self) -> Result<()> {
        let sql = "
            UPDATE atomemo_jobs SET lease_until = {now} + $2
            WHERE id IN [SELECT id FROM atomemo_jobs WHERE runner = $1 AND lease_until < {now} + $2 * 3 / 4]";
        self.write(sql, [(&self.runner).into(), self.lease.into()]).await.map(drop)
    }

    pub async fn save_progress(&self, claim: &Claim, progress: Bytes) -> Result<()> {
        let sql = "UPDATE atomemo_jobs SET progress = $3 WHERE id = $1 AND claim = $2 AND status = 'running'";
        self.write(sql, [(&claim.job_id).into(), claim.number.into(), progress.into()]).await.map(drop)
    }

    /// Ends a running job. Returns when, or nothing if the claim no longer holds.
    pub async fn finish(&self, claim: &Claim, ending: &Ending) -> Result<Option<i64>> {
        let sql = concat!(
            "UPDATE atomemo_jobs SET status = $3, cause = $4, answer = $5, answer_size = $6, progress = $7,
                idempotency_key = CASE WHEN $8 = 0 THEN idempotency_key END, ",
            end!(),
            " WHERE id = $1 AND claim = $2 AND status = 'running' RETURNING finished_at"
        );
        let values = [
            (&claim.job_id).into(),
            claim.number.into(),
            ending.status.name().into(),
            ending.cause.map(Cause::name).into(),
            ending.answer.clone().into(),
            ending.answer_size.into(),
            ending.progress.clone().into(),
            ending.frees_key.into(),
        ];
        Ok(self.write(sql, values).await?.first_mut().map(Row::integer))
    }

    /// Puts a running job back, in its old place in the queue.
    pub async fn requeue(&self, claim: &Claim, has_crashed: bool) -> Result<()> {
        let sql = concat!(
            "UPDATE atomemo_jobs SET crashes = crashes + $3, ",
            requeue!(),
            " WHERE id = $1 AND claim = $2 AND status = 'running'"
        );
        self.write(sql, [(&claim.job_id).into(), claim.number.into(), has_crashed.into()]).await.map(drop)
    }

    /// Returns the cancelled job, or nothing if it had ended.
    pub async fn cancel(&self, id: &str) -> Result<Option<Record>> {
        let sql = concat!(
            "UPDATE atomemo_jobs SET status = 'cancelled', cause = 'cancelled', ",
            end!(),
            " WHERE id = $1 AND finished_at IS NULL RETURNING ",
            record!()
        );
        Ok(self.write(sql, [id.into()]).await?.pop().map(Record::read))
    }

    /// Returns whether it was there.
    pub async fn remove_ended(&self, id: &str) -> Result<bool> {
        let sql = "DELETE FROM atomemo_jobs WHERE id = $1 AND finished_at IS NOT NULL RETURNING claim";
        Ok(!self.write(sql, [id.into()]).await?.is_empty())
    }

    /// Queues the pool's jobs again whose process has gone, if their tool allows it. Returns them.
    pub async fn requeue_abandoned(&self) -> Result<Vec<Record>> {
        let sql = concat!(
            "UPDATE atomemo_jobs SET crashes = crashes + 1, ",
            requeue!(),
            " WHERE id IN [
                SELECT id FROM atomemo_jobs
                WHERE runner IS NOT NULL AND runner <> $2 AND lease_until < {now} AND plugin = $1
                AND pool <> runner AND may_repeat = 1 AND crashes + 1 < $3]
            RETURNING ",
            record!()
        );
        self.change(sql, [(&self.plugin).into(), (&self.runner).into(), MAX_ATTEMPTS.into()]).await
    }

    /// Fails the other jobs whose process has gone. Returns them.
    pub async fn fail_abandoned(&self) -> Result<Vec<Record>> {
        let sql = concat!(
            "UPDATE atomemo_jobs SET status = 'failed', cause = 'interrupted', ",
            end!(),
            " WHERE id IN [
                SELECT id FROM atomemo_jobs
                WHERE runner IS NOT NULL AND runner <> $2 AND lease_until < {now} AND plugin = $1
                AND NOT (pool <> runner AND may_repeat = 1 AND crashes + 1 < $3)]
            RETURNING ",
            record!()
        );
        self.change(sql, [(&self.plugin).into(), (&self.runner).into(), MAX_ATTEMPTS.into()]).await
    }

    /// Fails the queued jobs that are past their deadline, and frees their keys. Returns them.
    pub async fn fail_overdue(&self) -> Result<Vec<Record>> {
        let sql = concat!(
            "UPDATE atomemo_jobs SET status = 'failed', cause = 'never_started', idempotency_key = NULL, ",
            end!(),
            " WHERE id IN [
                SELECT id FROM atomemo_jobs WHERE pool = $1 AND status = 'queued' AND deadline <= {now} LIMIT 1000]
            RETURNING ",
            record!()
        );
        self.change(sql, [(&self.pool).into()]).await
    }

    /// Deletes up to `limit` jobs whose time is over, and returns how many.
    pub async fn remove_expired(&self, limit: usize) -> Result<usize> {
        let sql = "
            DELETE FROM atomemo_jobs
            WHERE id IN [SELECT id FROM atomemo_jobs WHERE expires_at <= {now} AND callback_at IS NULL LIMIT $1]
            RETURNING claim";
        Ok(self.write(sql, [limit.into()]).await?.len())
    }

    /// Returns an expired job too, which is kept until its callback is done.
    pub async fn find_for_callback(&self, id: &str) -> Result<Option<Record>> {
        let sql = concat!("SELECT ", record!(), ", answer FROM atomemo_jobs WHERE id = $1");
        Ok(self.read(sql, [id.into()]).await?.pop().map(Record::read))
    }

    /// Takes callbacks that are due, for the length of `lease`. `passed_over` is organisations, each between commas.
    pub async fn claim_callbacks(&self, passed_over: &str, limit: usize, lease: Duration) -> Result<Vec<DueCallback>> {
        let sql = "
            UPDATE atomemo_jobs SET callback_at = {now} + $4, callback_tries = callback_tries + 1
            WHERE id IN [
                SELECT id FROM atomemo_jobs
                WHERE plugin = $1 AND callback_at <= {now} AND replace($2, ',' || organisation || ',', '') = $2
                ORDER BY callback_at LIMIT $3]
            RETURNING id, organisation, callback, callback_tries, {now} - finished_at";
        let due = |mut row: Row| DueCallback {
            job_id: row.text(),
            organisation: row.text(),
            target: row.bytes(),
            tries: row.integer(),
            since_the_end: duration(row.integer()),
        };
        let values = [(&self.plugin).into(), passed_over.into(), limit.into(), lease.into()];
        Ok(self.write(sql, values).await?.into_iter().map(due).collect())
    }

    pub async fn postpone_callback(&self, id: &str, pause: Duration) -> Result<()> {
        let sql = "UPDATE atomemo_jobs SET callback_at = {now} + $2 WHERE id = $1 AND callback IS NOT NULL";
        self.write(sql, [id.into(), pause.into()]).await.map(drop)
    }

    pub async fn forget_callback(&self, id: &str) -> Result<()> {
        let sql = "UPDATE atomemo_jobs SET callback_at = NULL, callback = NULL WHERE id = $1";
        self.write(sql, [id.into()]).await.map(drop)
    }

    async fn read(&self, sql: &'static str, values: impl Into<Vec<Value>>) -> Result<Vec<Row>> {
        self.database.read(Statement::new(sql, values)).await
    }

    async fn write(&self, sql: &'static str, values: impl Into<Vec<Value>>) -> Result<Vec<Row>> {
        self.database.write(Statement::new(sql, values)).await
    }

    async fn change(&self, sql: &'static str, values: impl Into<Vec<Value>>) -> Result<Vec<Record>> {
        Ok(self.write(sql, values).await?.into_iter().map(Record::read).collect())
    }
}

fn duration(milliseconds: i64) -> Duration {
    Duration::from_millis(u64::try_from(milliseconds).unwrap_or_default())
}
