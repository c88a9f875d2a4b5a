//! From a door's call to a job on disk.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use ring::digest::{Context, Digest, SHA256};

use super::backlog::{LineId, Load};
use super::engine::Jobs;
use super::job::{Job, Status, new_id};
use super::parts::{REQUEST, for_the_row};
use super::runner::Run;
use super::secrets::Purpose;
use super::storage::Storage;
use super::table::{Claim, Key, NewJob};
use super::work::Work;
use crate::calls::{Capacity, DoorKind, Fault};
use crate::files::{Need, Stored};
use crate::gateway::by_size;
use crate::web::milliseconds_now;

const KEY_LIFETIME: Duration = Duration::from_secs(24 * 3600);
/// The parameters, and the same encrypted.
const COPIES_OF_A_REQUEST: usize = 2;
/// A job that no server takes, as when its tool has been removed, must end some day.
const LONGEST_STAY_IN_THE_QUEUE: Duration = Duration::from_secs(7 * 24 * 3600);

#[derive(Clone, Copy, PartialEq)]
pub enum Manner {
    /// The caller has asked for a job. Its timeout counts from its start.
    Background,
    /// The caller sees a plain call, which is a job only for its key's sake. It is not listed, and its timeout counts
    /// from its arrival.
    Awaited,
}

pub struct Submission {
    pub request_id: String,
    pub tool: String,
    pub work: Work,
    pub manner: Manner,
    /// A repeat with the same key gets the first job.
    pub idempotency_key: Option<Vec<u8>>,
    /// Where the final answer is to be posted.
    pub callback_url: Option<String>,
}

/// A submission that has been made ready for the database.
struct Prepared {
    id: String,
    line: LineId,
    submission: Submission,
    request: Bytes,
    /// Its idempotency key under each secret key, the present one first.
    keys: Vec<Key>,
    files: Vec<Stored>,
    arrived_at: Instant,
}

impl Jobs {
    /// Stores a job, and returns it once it is on disk. It goes on if the caller leaves meanwhile.
    ///
    /// Its own faults are `sdk:bad_request` for a callback that cannot be sent, `sdk:conflict` for a key that was
    /// used for something else, `transient:overloaded` and `transient:jobs_unavailable`.
    pub async fn submit(self: &Arc<Self>, submission: Submission) -> Result<Job, Fault> {
        let jobs = self.clone();
        self.spawn(async move { jobs.accept(submission).await }).await.unwrap_or_else(|_| Err(Fault::unanswered()))
    }

    async fn accept(self: &Arc<Self>, submission: Submission) -> Result<Job, Fault> {
        if let Some(url) = &submission.callback_url {
            self.check_callback(&submission.work.caller, url).await?;
        }
        let storage = self.storage().await?;
        let size = submission.work.parameters.len();
        let share = self.gateway.budget().share();
        share.adopt(size * COPIES_OF_A_REQUEST);
        let prepared = by_size(size, {
            let (jobs, storage) = (self.clone(), storage.clone());
            move || jobs.prepare(&storage, submission)
        });
        let prepared = prepared.await?;
        // As a rule the insert finds a repeat. It cannot under an older key, and must not after a large write.
        let looks_first = prepared.keys.len() > 1 || for_the_row(&prepared.request).is_none();
        if looks_first && let Some(first) = self.first_with_key(storage, &prepared.keys).await? {
            return Ok(first);
        }
        let (id, keys, has_parts) =
            (prepared.id.clone(), prepared.keys.clone(), for_the_row(&prepared.request).is_none());
        let has_files = !prepared.files.is_empty();
        let refusal = match self.admit(storage, prepared).await {
            Ok(Some(job)) => return Ok(job),
            Ok(None) => Fault::new("transient:overloaded", "The first call with this key has just failed. Try again."),
            // Its row may exist, so its parts and files stay.
            Err(fault) if fault.code == super::storage::UNAVAILABLE => return Err(fault),
            Err(fault) => fault,
        };
        if has_parts {
            self.erase_parts(storage, &id);
        }
        if has_files {
            self.gateway.store.release(&id);
        }
        self.first_with_key(storage, &keys).await?.ok_or(refusal)
    }

    fn prepare(&self, storage: &Storage, submission: Submission) -> Result<Prepared, Fault> {
        let arrived_at = Instant::now();
        let id = new_id()?;
        let work = &submission.work;
        let keys = submission.idempotency_key.as_ref().map_or_else(Vec::new, |key| {
            let hashes = storage.hashes_for(&work.caller, b"key", key);
            let fingerprints = fingerprints_of(storage, &submission);
            hashes.into_iter().zip(fingerprints).map(|(hash, fingerprint)| Key { hash, fingerprint }).collect()
        });
        let organisation = work.caller.organization.clone().unwrap_or_default();
        Ok(Prepared {
            line: LineId { tool: submission.tool.clone(), organisation },
            request: storage.secrets.seal(&id, Purpose::Request, work.to_bytes())?,
            files: work.possible_addresses().filter_map(|address| self.gateway.find(&address).ok()).collect(),
            id,
            keys,
            submission,
            arrived_at,
        })
    }

    async fn first_with_key(&self, storage: &Storage, keys: &[Key]) -> Result<Option<Job>, Fault> {
        for key in keys {
            match storage.table.find_by_key(&key.hash).await.map_err(|error| self.complain(error))? {
                Some((fingerprint, record)) if fingerprint.starts_with(&key.fingerprint) => {
                    return Ok(Some(storage.job_of(&record)));
                }
                Some(_) => {
                    let problem = "This Idempotency-Key has been used for another tool or body";
                    let message = format!("{problem}, or without this callback. Use a new key.");
                    return Err(Fault::new("sdk:conflict", message));
                }
                None => {}
            }
        }
        Ok(None)
    }

    /// Takes a slot or a place in the queue, and stores the job. Returns nothing if its key is taken.
    async fn admit(self: &Arc<Self>, storage: &Arc<Storage>, prepared: Prepared) -> Result<Option<Job>, Fault> {
        let shutting_down = || Fault::new("transient:shutting_down", "The plugin is shutting down. Try again.");
        let capacity = self.gateway.dispatcher()?.capacity_for(&prepared.line.tool).ok_or_else(shutting_down)?;
        let room = self.room_for(&prepared.line.tool).ok_or_else(shutting_down)?;
        let line = prepared.line.clone();
        if !self.may_keep_more(&line.organisation) {
            return Err(self.too_much_is_kept());
        }
        if self.backlog.lock().start_at_once(&line, room) {
            return self.store_and_start(storage, prepared, capacity).await;
        }
        let size = prepared.request.len();
        let limit = Load { jobs: capacity.limits.max_queued, bytes: capacity.limits.max_queued_bytes };
        if !self.backlog.lock().admit(&line, size, limit) {
            let Load { jobs, bytes } = limit;
            let problem = format!("The queue is full: an organisation may have {jobs} jobs or {bytes} bytes waiting.");
            return Err(Fault::new("transient:overloaded", format!("{problem} Try again later.")));
        }
        let stored = self.store(storage, &prepared, capacity, Status::Queued).await;
        let mut backlog = self.backlog.lock();
        backlog.arrived(&line, size);
        if matches!(stored, Ok(Some(_))) {
            backlog.note_queued(&line, size);
            self.may_claim.notify_one();
        }
        stored
    }

    async fn store_and_start(
        self: &Arc<Self>,
        storage: &Arc<Storage>,
        prepared: Prepared,
        capacity: Capacity,
    ) -> Result<Option<Job>, Fault> {
        let slot = self.slot(prepared.line.clone());
        let claim = Claim { job_id: prepared.id.clone(), number: 1 };
        let owner = storage.owners(&prepared.submission.work.caller).swap_remove(0);
        let lost = self.board.enter(&claim, owner.clone(), None);
        let stored = self.store(storage, &prepared, capacity, Status::Running).await;
        let Ok(Some(job)) = &stored else {
            self.board.leave(&claim);
            return stored;
        };
        self.board.confirm(&claim, job.clone());
        let Prepared { submission, request, files, arrived_at, .. } = prepared;
        let run = Run {
            jobs: self.clone(),
            storage: storage.clone(),
            job: job.clone(),
            claim,
            owner,
            lost,
            slot,
            may_repeat: self.may_repeat(&submission.tool),
            has_callback: submission.callback_url.is_some(),
            crashes: 0,
            deadline: (submission.manner == Manner::Awaited).then(|| arrived_at + capacity.timeout),
            request_size: request.len(),
            needs_files: !files.is_empty(),
        };
        self.spawn(run.with(submission.work));
        stored
    }

    async fn store(
        &self,
        storage: &Storage,
        prepared: &Prepared,
        capacity: Capacity,
        status: Status,
    ) -> Result<Option<Job>, Fault> {
        let Prepared { id, line, submission, request, keys, .. } = prepared;
        let caller = &submission.work.caller;
        let (time_left, lifetime) = match submission.manner {
            Manner::Awaited => (capacity.timeout, KEY_LIFETIME),
            Manner::Background if keys.is_empty() => (LONGEST_STAY_IN_THE_QUEUE, self.gateway.store.lifetime),
            Manner::Background => (LONGEST_STAY_IN_THE_QUEUE, self.gateway.store.lifetime.max(KEY_LIFETIME)),
        };
        self.hold_files(prepared, time_left.saturating_add(capacity.timeout)).await;
        let callback = submission.callback_url.as_ref().map(|url| self.seal_callback(storage, id, caller, url));
        let new = NewJob {
            id,
            door: if caller.door == DoorKind::Stdio { "stdio" } else { caller.door.protocol() },
            organisation: &line.organisation,
            owner: storage.owners(caller).swap_remove(0),
            key: keys.first().cloned(),
            request_id: &submission.request_id,
            tool: &line.tool,
            is_listed: submission.manner == Manner::Background,
            may_repeat: self.may_repeat(&line.tool),
            lifetime,
            time_left,
            callback: callback.transpose()?,
            request: for_the_row(request),
            request_size: request.len(),
        };
        let starts_here = status == Status::Running;
        let inserting = async {
            storage.parts.write(id, REQUEST, request).await?;
            let created_at = storage.table.insert(&new, starts_here).await?;
            match &new.key {
                // The key's job has expired or failed to start, and has not been swept away yet.
                Some(key) if created_at.is_none() && storage.table.find_by_key(&key.hash).await?.is_none() => {
                    storage.table.free_expired_key(&key.hash).await?;
                    storage.table.insert(&new, starts_here).await
                }
                _ => Ok(created_at),
            }
        };
        let created_at = inserting.await.map_err(|error| self.complain(error))?;
        Ok(created_at.map(|created_at| Job {
            id: id.clone(),
            tool: line.tool.clone(),
            request_id: submission.request_id.clone(),
            status,
            progress: None,
            created_at,
            started_at: starts_here.then_some(created_at),
            finished_at: None,
        }))
    }

    /// Keeps the files that a job's parameters name. A file that is gone already is left for the tool's call to report.
    async fn hold_files(&self, prepared: &Prepared, longest: Duration) {
        let until = milliseconds_now().saturating_add(longest.as_millis().min(1 << 60) as u64);
        for file in &prepared.files {
            let _ = self.gateway.store.hold(file, Need { holder: prepared.id.clone(), until }).await;
        }
    }

    fn may_repeat(&self, tool: &str) -> bool {
        let offer = self.gateway.offer();
        offer.is_ok_and(|offer| offer.tools.get(tool).is_some_and(|tool| tool.is_idempotent || tool.is_read_only))
    }
}

/// Returns, under each secret key, a hash of the call and after it one of its callback, if it has one.
///
/// A repeat's fingerprint must begin the first one's. So it may leave the callback out, but not name one that would
/// never be sent.
fn fingerprints_of(storage: &Storage, submission: &Submission) -> Vec<Bytes> {
    let caller = &submission.work.caller;
    let of_the_call = storage.hashes_for(caller, b"call", digest_of(submission).as_ref());
    let Some(url) = &submission.callback_url else { return of_the_call };
    let of_the_callback = storage.hashes_for(caller, b"callback", url.as_bytes());
    of_the_call.into_iter().zip(of_the_callback).map(|(call, callback)| [call, callback].concat().into()).collect()
}

/// What must be the same in a repeat under one key.
fn digest_of(submission: &Submission) -> Digest {
    let mut context = Context::new(&SHA256);
    for part in [submission.tool.as_bytes(), b"\n", submission.work.parameters.as_bytes()] {
        context.update(part);
    }
    context.finish()
}
