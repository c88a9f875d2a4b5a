//! The jobs that this process runs, and whoever waits here for a job.

use std::collections::HashMap;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::job::{Job, Report};
use super::table::Claim;
use crate::calls::Progress;

/// A job's end as this process has seen it. Without one, a change means that the database is to be asked.
pub type News = Option<Ended>;

#[derive(Clone)]
pub struct Ended {
    pub owner: Bytes,
    pub report: Report,
}

struct Running {
    claim: i64,
    owner: Bytes,
    /// The job, or nothing while its row is still being inserted.
    job: Option<Job>,
    has_unsaved_progress: bool,
    lost: CancellationToken,
}

#[derive(Default)]
pub struct Board {
    running: Mutex<HashMap<String, Running>>,
    watched: Mutex<HashMap<String, watch::Sender<News>>>,
}

pub struct Watch<'a> {
    board: &'a Board,
    job_id: &'a str,
    news: watch::Receiver<News>,
}

impl Board {
    /// Enters a claim, and returns what tells its runner that it has been lost.
    pub fn enter(&self, claim: &Claim, owner: Bytes, job: Option<Job>) -> CancellationToken {
        let lost = CancellationToken::new();
        let running = Running { claim: claim.number, owner, job, has_unsaved_progress: false, lost: lost.clone() };
        if let Some(earlier) = self.running.lock().insert(claim.job_id.clone(), running) {
            earlier.lost.cancel();
        }
        lost
    }

    pub fn confirm(&self, claim: &Claim, job: Job) {
        self.change(claim, |running| running.job = Some(job));
    }

    pub fn leave(&self, claim: &Claim) {
        let mut running = self.running.lock();
        if running.get(&claim.job_id).is_some_and(|running| running.claim == claim.number) {
            running.remove(&claim.job_id);
        }
    }

    pub fn has(&self, claim: &Claim) -> bool {
        self.change(claim, |_| ()).is_some()
    }

    /// Tells the claim's runner to stop.
    pub fn revoke(&self, claim: &Claim) {
        self.change(claim, |running| running.lost.cancel());
    }

    /// Returns the claims that are known to have reached the database.
    pub fn confirmed_claims(&self) -> Vec<Claim> {
        let running = self.running.lock();
        let confirmed = running.iter().filter(|(_, running)| running.job.is_some());
        confirmed.map(|(id, running)| Claim { job_id: id.clone(), number: running.claim }).collect()
    }

    /// Returns the job if it runs here and is of one of `owners`.
    pub fn running_job(&self, job_id: &str, owners: &[Bytes]) -> Option<Job> {
        self.running.lock().get(job_id).filter(|running| owners.contains(&running.owner))?.job.clone()
    }

    pub fn runs(&self, job_id: &str) -> bool {
        self.running.lock().contains_key(job_id)
    }

    pub fn running_count(&self) -> usize {
        self.running.lock().len()
    }

    pub fn show_progress(&self, claim: &Claim, progress: Progress) {
        self.change(claim, |running| {
            running.has_unsaved_progress = true;
            running.job.iter_mut().for_each(|job| job.progress = Some(progress.clone()));
        });
    }

    pub fn take_unsaved_progress(&self) -> Vec<(Claim, Progress)> {
        let unsaved = |(id, running): (&String, &mut Running)| {
            std::mem::take(&mut running.has_unsaved_progress).then_some(())?;
            Some((Claim { job_id: id.clone(), number: running.claim }, running.job.as_ref()?.progress.clone()?))
        };
        self.running.lock().iter_mut().filter_map(unsaved).collect()
    }

    /// Begins to listen for a job. To miss nothing, do that before looking at the job.
    pub fn watch<'a>(&'a self, job_id: &'a str) -> Watch<'a> {
        let news = self.watched.lock().entry(job_id.into()).or_default().subscribe();
        Watch { board: self, job_id, news }
    }

    pub fn announce(&self, job_id: &str, news: News) {
        if let Some(watched) = self.watched.lock().get(job_id) {
            watched.send_modify(|known| *known = news.or(known.take()));
        }
    }

    fn change<T>(&self, claim: &Claim, change: impl FnOnce(&mut Running) -> T) -> Option<T> {
        self.running.lock().get_mut(&claim.job_id).filter(|running| running.claim == claim.number).map(change)
    }
}

impl Watch<'_> {
    pub async fn next(&mut self) -> News {
        // The sender stays on the board for as long as anybody listens.
        let _ = self.news.changed().await;
        self.news.borrow_and_update().clone()
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        let mut watched = self.board.watched.lock();
        if watched.get(self.job_id).is_some_and(|news| news.receiver_count() == 1) {
            watched.remove(self.job_id);
        }
    }
}
