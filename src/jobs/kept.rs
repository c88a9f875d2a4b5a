//! The room that each organisation's ended jobs take in the database, so that none can fill the disk.
//!
//! A total in the database would be one row that every commit changes. So each process counts the table from time to
//! time, and adds what it has ended since. It learns of another process's jobs at its next count.

use std::collections::HashMap;
use std::time::Duration;

use super::database::DatabaseError;
use super::engine::Jobs;
use super::storage::Storage;
use crate::calls::Fault;

/// About what a job takes besides its answer, with its entries in the indexes.
const BYTES_OF_A_ROW: usize = 512;
/// A larger page would keep polls waiting, since they share its connection.
const JOBS_IN_A_PAGE: usize = 1000;
const PAUSE_BETWEEN_PAGES: Duration = Duration::from_millis(50);

/// Bytes by organisation.
#[derive(Default)]
pub struct KeptBytes {
    counted: HashMap<String, usize>,
    /// Ended here since the last count began, so that count may not include them.
    added: HashMap<String, usize>,
}

impl KeptBytes {
    pub fn add(&mut self, organisation: &str, answer_size: usize) {
        *self.added.entry(organisation.into()).or_default() += BYTES_OF_A_ROW + answer_size;
    }

    pub fn remove(&mut self, organisation: &str, answer_size: usize) {
        let mut left = BYTES_OF_A_ROW + answer_size;
        for bytes in [self.added.get_mut(organisation), self.counted.get_mut(organisation)].into_iter().flatten() {
            let taken = left.min(*bytes);
            *bytes -= taken;
            left -= taken;
        }
    }

    fn bytes_of(&self, organisation: &str) -> usize {
        [&self.counted, &self.added].into_iter().filter_map(|bytes| bytes.get(organisation)).sum()
    }

    fn begin_count(&mut self) {
        for (organisation, bytes) in self.added.drain() {
            *self.counted.entry(organisation).or_default() += bytes;
        }
    }
}

impl Jobs {
    /// Whether the organisation may have more jobs accepted and started.
    pub(super) fn may_keep_more(&self, organisation: &str) -> bool {
        self.kept.lock().bytes_of(organisation) < self.options.max_kept_bytes
    }

    pub(super) fn too_much_is_kept(&self) -> Fault {
        let limit = self.options.max_kept_bytes;
        let problem = format!("Your ended jobs and keyed calls take the {limit} bytes that an organisation may keep.");
        let remedy = "Remove jobs with DELETE, wait until some expire, or raise ATOMEMO_JOB_STORE_BYTES on the server.";
        Fault::new("transient:overloaded", format!("{problem} {remedy}"))
    }

    pub(super) async fn count_kept(&self, storage: &Storage) -> Result<(), DatabaseError> {
        self.kept.lock().begin_count();
        let mut counted: HashMap<String, usize> = HashMap::new();
        let mut after = String::new();
        loop {
            let page = storage.table.sizes(&after, JOBS_IN_A_PAGE, BYTES_OF_A_ROW).await?;
            let is_last = page.iter().map(|sizes| sizes.jobs).sum::<usize>() < JOBS_IN_A_PAGE;
            for sizes in page {
                *counted.entry(sizes.organisation).or_default() += sizes.kept_bytes;
                after = after.max(sizes.last_id);
            }
            if is_last {
                self.kept.lock().counted = counted;
                return Ok(());
            }
            tokio::time::sleep(PAUSE_BETWEEN_PAGES).await;
        }
    }
}
