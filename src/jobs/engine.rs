//! The engine of one plugin in one process: what its parts share, its start and its end.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Deserialize;
use tokio::sync::{Notify, OnceCell, watch};
use tokio_util::sync::CancellationToken;

use super::backlog::{Backlog, Room};
use super::board::Board;
use super::database::{Database, DatabaseError, Location, PostgresUrl, Trouble};
use super::job::{Status, new_id};
use super::kept::KeptBytes;
use super::parts::{MAX_BYTES_IN_A_ROW, Parts};
use super::secrets::Secrets;
use super::storage::Storage;
use super::table::Table;
use super::webhook::{Signer, signers_from};
use crate::calls::Fault;
use crate::gateway::Gateway;
use crate::metrics::Figures;
use crate::state::Purpose;

const SQLITE_FILE: &str = "jobs.sqlite";
/// How often a process with no jobs looks whether another one has made the database.
const LOOKING_PAUSE: Duration = Duration::from_secs(1);
const PAUSE_BETWEEN_COMPLAINTS: Duration = Duration::from_secs(60);

#[derive(Deserialize)]
pub struct Options {
    pub plugin: String,
    /// Whether it serves the client that started it, and so runs only its own jobs.
    pub is_for_stdio: bool,
    /// Where the database is. Without one, jobs are kept in the state folder.
    pub database_url: Option<String>,
    pub lease_seconds: u32,
    /// What the ended jobs of one organisation may take.
    pub max_kept_bytes: usize,
    /// The secrets that sign callbacks, by organisation, which is empty for none.
    pub webhook_secrets: HashMap<String, String>,
    /// Where callbacks may go although the host is not public.
    pub callback_hosts: Vec<String>,
}

/// The counts of this process, since its start.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub succeeded: u64,
    pub failed: u64,
    pub cancelled: u64,
    pub callbacks_given_up: u64,
    pub database_errors: u64,
}

pub struct Jobs {
    pub(super) gateway: Arc<Gateway>,
    pub(super) options: Options,
    pub(super) signers: HashMap<String, Signer>,
    pub(super) backlog: Mutex<Backlog>,
    pub(super) board: Board,
    pub(super) kept: Mutex<KeptBytes>,
    pub(super) counts: Mutex<Counts>,
    /// Rings when a job has been queued or a slot freed.
    pub(super) may_claim: Notify,
    pub(super) may_call_back: Notify,
    pub(super) closing: CancellationToken,
    /// Tells when all tasks have ended. Each task that a shutdown waits for holds a receiver.
    unfinished: watch::Sender<()>,
    postgres: Option<Arc<Location>>,
    storage: OnceCell<Arc<Storage>>,
    has_opened: Notify,
    last_complaint: Mutex<Option<Instant>>,
}

impl Jobs {
    /// Checks the settings, and touches neither disk nor network.
    pub fn new(gateway: Arc<Gateway>, options: Options) -> Result<Arc<Self>, String> {
        let wrong_url =
            |cause| format!("ATOMEMO_DATABASE_URL must be like postgresql://user:password@host/database, but {cause}.");
        let postgres = options.database_url.as_deref().map(PostgresUrl::parse).transpose().map_err(wrong_url)?;
        if postgres.is_some() && !gateway.state.has_secret_key() {
            return Err("ATOMEMO_DATABASE_URL needs ATOMEMO_SECRET_KEY, so that every replica can decrypt the jobs. \
                        Set it to the same long random text everywhere, as from `openssl rand -hex 32`."
                .into());
        }
        Ok(Arc::new(Self {
            gateway,
            signers: signers_from(&options.webhook_secrets)?,
            options,
            backlog: Mutex::default(),
            board: Board::default(),
            kept: Mutex::default(),
            counts: Mutex::default(),
            may_claim: Notify::new(),
            may_call_back: Notify::new(),
            closing: CancellationToken::new(),
            unfinished: watch::Sender::default(),
            postgres: postgres.map(|url| Arc::new(Location::Postgres(url.into()))),
            storage: OnceCell::new(),
            has_opened: Notify::new(),
            last_complaint: Mutex::default(),
        }))
    }

    /// Claims jobs, keeps leases and sends callbacks, for as long as it is polled. Begin once the tools are on offer.
    pub async fn serve(self: Arc<Self>) {
        let storage = loop {
            // A stdio process has nothing to do in a database until it has a job of its own.
            let is_needed = self.storage.initialized() || !self.options.is_for_stdio;
            if is_needed && let Ok(Some(storage)) = self.existing_storage().await {
                break storage.clone();
            }
            let _ = tokio::time::timeout(LOOKING_PAUSE, self.has_opened.notified()).await;
        };
        tokio::join!(self.keep_up(&storage), self.keep_tidy(&storage), self.send_callbacks(&storage));
    }

    /// Waits until the outcomes of the drained calls are stored, and then lets every waiter go.
    pub async fn close(&self, patience: Duration) {
        let _ = tokio::time::timeout(patience, self.unfinished.closed()).await;
        self.closing.cancel();
    }

    /// Adds what the engine knows to a plugin's figures.
    pub fn fill_in(&self, figures: &mut Figures) {
        let counts = *self.counts.lock();
        let ended = [("succeeded", counts.succeeded), ("failed", counts.failed), ("cancelled", counts.cancelled)];
        figures.ended_jobs = ended.map(|(status, count)| (status.into(), count)).into();
        figures.database_errors = counts.database_errors;
        figures.callbacks_given_up = counts.callbacks_given_up;
        figures.gauges.queued_jobs = self.backlog.lock().queued() as u64;
        figures.gauges.running_jobs = self.board.running_count() as u64;
    }

    /// Opens the database, and makes it if there is none.
    pub(super) async fn storage(&self) -> Result<&Arc<Storage>, Fault> {
        self.storage.get_or_try_init(|| self.open()).await
    }

    /// Opens the database only if there is one. A question about jobs is no reason to make a database.
    pub(super) async fn existing_storage(&self) -> Result<Option<&Arc<Storage>>, Fault> {
        let exists =
            self.storage.initialized() || self.postgres.is_some() || self.gateway.state.folder.has(SQLITE_FILE);
        if exists { self.storage().await.map(Some) } else { Ok(None) }
    }

    async fn open(&self) -> Result<Arc<Storage>, Fault> {
        let state = self.gateway.state.clone();
        let postgres = self.postgres.clone();
        let prepare = move || {
            let keys = state.keys(Purpose::Jobs)?;
            let in_the_folder = || state.folder.path().map(|folder| Location::Sqlite(folder.join(SQLITE_FILE)).into());
            std::io::Result::Ok((keys, postgres.map_or_else(in_the_folder, Ok)?))
        };
        let prepared = tokio::task::spawn_blocking(prepare).await.unwrap_or_else(|error| Err(error.into()));
        let (keys, location) = prepared.map_err(|error| self.complain(DatabaseError::new(Trouble::Refused, error)))?;
        let database = Database::start(location);
        let runner = new_id()?;
        let plugin = self.options.plugin.clone();
        let pool = if self.options.is_for_stdio { runner.clone() } else { plugin.clone() };
        let lease = Duration::from_secs(self.options.lease_seconds.into());
        let parts = Parts::new(database.clone());
        self.has_opened.notify_one();
        let table = Table { database, plugin, pool, runner, lease };
        Ok(Arc::new(Storage { table, parts, secrets: Secrets::new(&keys).into() }))
    }

    /// Counts and logs an error, and returns what a caller is told of it.
    pub(super) fn complain(&self, error: DatabaseError) -> Fault {
        self.counts.lock().database_errors += 1;
        let mut last = self.last_complaint.lock();
        if last.is_none_or(|at| at.elapsed() > PAUSE_BETWEEN_COMPLAINTS) {
            *last = Some(Instant::now());
            self.gateway.state.logbook.error(error.to_string());
        }
        error.into()
    }

    /// Runs a task that a shutdown waits for.
    pub(super) fn spawn<T: Send + 'static>(
        &self,
        task: impl Future<Output = T> + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        let awaited = self.unfinished.subscribe();
        tokio::spawn(async move {
            let _awaited = awaited;
            task.await
        })
    }

    /// Returns how many jobs may run here, or nothing if this process is not to start any of that tool.
    pub(super) fn room_for(&self, tool: &str) -> Option<Room> {
        let capacity = self.gateway.dispatcher().ok()?.capacity_for(tool)?;
        self.gateway.offer().ok()?.tools.get(tool)?;
        Some(Room { for_the_tool: capacity.slots, in_all: capacity.limits.max_concurrency })
    }

    pub(super) fn is_draining(&self) -> bool {
        self.gateway.dispatcher().is_ok_and(|dispatcher| dispatcher.is_draining())
    }

    /// Does what follows when this process has ended a job in the database, whoever ran it.
    pub(super) fn after_end(&self, storage: &Arc<Storage>, job_id: &str, status: Status, request_size: usize) {
        let mut counts = self.counts.lock();
        match status {
            Status::Succeeded => counts.succeeded += 1,
            Status::Cancelled => counts.cancelled += 1,
            _ => counts.failed += 1,
        }
        drop(counts);
        if request_size > MAX_BYTES_IN_A_ROW {
            self.erase_parts(storage, job_id);
        }
    }

    /// Erases the parts that a job no longer needs. What this fails to erase is found by the sweep.
    pub(super) fn erase_parts(&self, storage: &Arc<Storage>, job_id: &str) {
        let storage = storage.clone();
        let job_id = job_id.to_owned();
        self.spawn(async move { storage.parts.erase(&job_id).await });
    }
}
