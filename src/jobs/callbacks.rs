//! Posting an ended job's answer to the address that its caller gave, at least once.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use url::Url;

use super::engine::Jobs;
use super::secrets::{Purpose, unreadable};
use super::storage::Storage;
use super::table::DueCallback;
use super::webhook::variable_for;
use crate::calls::{Caller, Fault};
use crate::gateway::by_size;
use crate::net::http::{Exchange, HttpError, Source};
use crate::web::milliseconds_now;

const MAX_URL_BYTES: usize = 4096;
const RETRY_PERIOD: Duration = Duration::from_secs(24 * 3600);
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);
const ATTEMPT_PATIENCE: Duration = Duration::from_secs(20);
const LOOKING_PAUSE: Duration = Duration::from_millis(500);
const MAX_ATTEMPTS_AT_ONCE: usize = 128;
/// The most attempts at once for one organisation. An organisation with this many under way is passed over, so that its
/// slow receiver delays nobody else.
const ATTEMPTS_FOR_AN_ORGANISATION: usize = 16;

/// What is stored of a callback.
#[derive(Deserialize, Serialize)]
struct Target {
    url: String,
    /// Where the caller has reached the server, for the job's own address.
    base_url: String,
}

impl Jobs {
    /// Refuses a callback that could not be sent as things are.
    pub(super) async fn check_callback(&self, caller: &Caller, url: &str) -> Result<(), Fault> {
        let refusal = |problem: &str| Fault::new("sdk:bad_request", problem);
        let organisation = caller.organization.as_deref().unwrap_or_default();
        if !self.signers.contains_key(organisation) {
            let variable = variable_for(organisation);
            return Err(refusal(&format!(
                "A callback must be signed, and the server has no {variable}. Set it there."
            )));
        }
        let is_usable = |parsed: &Url| matches!(parsed.scheme(), "http" | "https") && url.len() <= MAX_URL_BYTES;
        let parsed = Url::parse(url).ok().filter(is_usable);
        let parsed =
            parsed.ok_or_else(|| refusal("Atomemo-Callback must be an http(s) URL of at most 4,096 bytes."))?;
        // A name that does not resolve now may do so later. Each attempt checks it again.
        let exchange = self.exchange(url.into(), Vec::new(), Bytes::new());
        match timeout(Duration::from_secs(2), exchange.public_addresses(&parsed)).await {
            Ok(Err(error @ HttpError::Final(_))) => {
                Err(refusal(&format!("No callback can be sent: {}.", cause_of(&error))))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn seal_callback(
        &self,
        storage: &Storage,
        id: &str,
        caller: &Caller,
        url: &str,
    ) -> Result<Bytes, Fault> {
        let target = Target { url: url.into(), base_url: self.gateway.base_url_for(caller).into() };
        storage.secrets.seal(id, Purpose::Callback, serde_json::to_vec(&target).unwrap_or_default())
    }

    /// Makes the attempts that are due, for as long as it is polled.
    pub(super) async fn send_callbacks(self: &Arc<Self>, storage: &Arc<Storage>) {
        let under_way: Arc<Mutex<HashMap<String, usize>>> = Arc::default();
        let lease = storage.table.lease;
        while !self.signers.is_empty() {
            let (passed_over, room) = room_in(&under_way.lock());
            let due = match room > 0 && !self.is_draining() {
                true => storage.table.claim_callbacks(&passed_over, room, lease).await.unwrap_or_default(),
                false => Vec::new(),
            };
            if due.is_empty() {
                let _ = timeout(LOOKING_PAUSE, self.may_call_back.notified()).await;
            }
            for callback in due {
                *under_way.lock().entry(callback.organisation.clone()).or_default() += 1;
                let (jobs, storage, under_way) = (self.clone(), storage.clone(), under_way.clone());
                self.spawn(async move {
                    jobs.attempt(&storage, &callback).await;
                    under_way.lock().entry(callback.organisation).and_modify(|count| *count -= 1);
                    jobs.may_call_back.notify_one();
                });
            }
        }
    }

    /// Makes one attempt at a callback, and stores its outcome. If the outcome cannot be stored, the attempt's lease
    /// runs out and it is made again.
    async fn attempt(&self, storage: &Storage, callback: &DueCallback) {
        let id = &callback.job_id;
        let too_slow = || Err(format!("it took over {} s", ATTEMPT_PATIENCE.as_secs()));
        let posted = tokio::select! {
            posted = timeout(ATTEMPT_PATIENCE, self.post(storage, callback)) => posted.unwrap_or_else(|_| too_slow()),
            never = keep_lease(storage, id) => match never {},
        };
        let Err(cause) = posted else {
            let _ = storage.table.forget_callback(id).await;
            return;
        };
        let pause = pause_after(callback.tries);
        if callback.since_the_end + pause > RETRY_PERIOD {
            self.counts.lock().callbacks_given_up += 1;
            self.gateway.state.logbook.error(format!("The callback of job {id} is given up after 24 hours: {cause}."));
            let _ = storage.table.forget_callback(id).await;
        } else {
            if callback.tries == 1 {
                self.gateway
                    .state
                    .logbook
                    .warning(format!("The callback of job {id} has failed, and is tried again: {cause}."));
            }
            let _ = storage.table.postpone_callback(id, pause).await;
        }
    }

    async fn post(&self, storage: &Storage, callback: &DueCallback) -> Result<(), String> {
        let id = callback.job_id.clone();
        let signer = self.signers.get(&callback.organisation).cloned();
        let signer = signer.ok_or_else(|| format!("this server has no {}", variable_for(&callback.organisation)))?;
        let target = storage.secrets.open(&id, Purpose::Callback, callback.target.to_vec());
        let target = target.and_then(|json| serde_json::from_slice(&json).map_err(|_| unreadable()));
        let target: Target = target.map_err(|fault| fault.message)?;
        let removed = "the job has been removed";
        let record = storage.table.find_for_callback(&id).await.map_err(|error| error.to_string())?.ok_or(removed)?;
        let size = record.answer_size;
        let report =
            storage.report_of(record, self.gateway.budget()).await.map_err(|fault| fault.message)?.ok_or(removed)?;
        let copy = self.gateway.budget().share();
        copy.adopt(size);
        let pieces = report.to_json(&target.base_url);
        let (headers, body) = by_size(size, move || {
            let body = pieces.concat();
            (signer.headers(&id, milliseconds_now() / 1000, &body), body)
        })
        .await;
        match self.exchange(target.url, headers, body.into()).run(&watch::Sender::new(0), &mut |_| Ok(())).await {
            Ok(received) if (200..300).contains(&received.status) => Ok(()),
            Ok(received) => Err(format!("its receiver answered {}", received.status)),
            Err(error) => Err(cause_of(&error)),
        }
    }

    /// Prepares a callback's request. An exchange follows no redirect of a POST, and connects only to the addresses
    /// that it has checked.
    fn exchange(&self, url: String, mut headers: Vec<(String, String)>, body: Bytes) -> Exchange {
        headers.push(("content-type".into(), "application/json".into()));
        Exchange {
            method: "POST".into(),
            url,
            headers,
            body: Source::Memory(body),
            save_to: None,
            max_bytes: 16 << 20,
            stall_timeout: ATTEMPT_PATIENCE,
            trusted_hosts: Some(self.options.callback_hosts.clone()),
        }
    }
}

/// Keeps others from a callback while it is polled. If this process goes, another tries again after one lease.
async fn keep_lease(storage: &Storage, job_id: &str) -> Infallible {
    let lease = storage.table.lease;
    loop {
        sleep(lease / 4).await;
        let _ = storage.table.postpone_callback(job_id, lease).await;
    }
}

/// Returns the organisations to pass over, each between commas, and how many attempts to claim.
fn room_in(under_way: &HashMap<String, usize>) -> (String, usize) {
    let busy = under_way.iter().filter(|(_, count)| **count >= ATTEMPTS_FOR_AN_ORGANISATION);
    let room = MAX_ATTEMPTS_AT_ONCE.saturating_sub(under_way.values().sum());
    (busy.map(|(organisation, _)| format!(",{organisation},")).collect(), room.min(ATTEMPTS_FOR_AN_ORGANISATION))
}

fn pause_after(tries: i64) -> Duration {
    LONGEST_PAUSE.min(FIRST_PAUSE * (1 << (tries - 1).clamp(0, 16)))
}

/// Words why an attempt has failed. Downloads have another list of hosts, which the exchange names.
fn cause_of(error: &HttpError) -> String {
    error.to_string().replace("ATOMEMO_ALLOW_HOSTS", "ATOMEMO_CALLBACK_HOSTS")
}
