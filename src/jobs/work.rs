//! What a job's tool is to be called with, and how that is stored.

use memchr::memmem;
use serde::{Deserialize, Serialize};

use super::job::Job;
use super::secrets::{SEAL_BYTES, unreadable};
use crate::calls::{Caller, Deadline, Fault, JobTerms};
use crate::gateway::{Gateway, NewCall, Pending};
use crate::json::unquote;
use crate::web::milliseconds_now;

const MAX_ADDRESS_BYTES: usize = 4096;
const MAX_ADDRESSES: usize = 10_000;

/// The call that a job is to make. It is stored as a line of JSON with the parameters after it, so a new field needs a
/// default.
///
/// The operator's credentials are no part of it. The process that runs the job adds its own.
#[derive(Deserialize, Serialize)]
pub struct Work {
    pub caller: Caller,
    /// When the call came, in milliseconds since 1970. A link that was valid then stays so for this job.
    arrived_at: u64,
    /// What the door has noticed about the request.
    notices: Vec<String>,
    /// A JSON object, already checked.
    #[serde(skip)]
    pub parameters: String,
}

impl Work {
    pub fn new(caller: Caller, parameters: String, notices: Vec<String>) -> Self {
        Self { caller, arrived_at: milliseconds_now(), notices, parameters }
    }

    /// Calls the tool. To drop what this returns is to cancel the call.
    pub(super) fn start(&self, gateway: &Gateway, job: &Job, deadline: Deadline) -> Result<Pending, Fault> {
        let offer = gateway.offer()?;
        let Self { caller, parameters, notices, .. } = self;
        let tool = offer.tool(&job.tool)?;
        let new_call = NewCall { request_id: &job.request_id, tool, parameters, caller, wants_progress: true, notices };
        gateway.call_for_job(&new_call, JobTerms { arrived_at: self.arrived_at, deadline })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = serde_json::to_vec(self).unwrap_or_default();
        bytes.reserve_exact(1 + self.parameters.len() + SEAL_BYTES);
        bytes.push(b'\n');
        bytes.extend_from_slice(self.parameters.as_bytes());
        bytes
    }

    pub(super) fn from_bytes(mut bytes: Vec<u8>) -> Result<Self, Fault> {
        let line_end = memchr::memchr(b'\n', &bytes).ok_or_else(unreadable)?;
        let work: Self = serde_json::from_slice(&bytes[..line_end]).map_err(|_| unreadable())?;
        bytes.drain(..=line_end);
        Ok(Self { parameters: String::from_utf8(bytes).map_err(|_| unreadable())?, ..work })
    }

    /// Returns the texts among the parameters that may be addresses of stored files, also inside JSON text.
    pub(super) fn possible_addresses(&self) -> impl Iterator<Item = String> {
        let json = &self.parameters;
        let marks = memmem::find_iter(json.as_bytes(), "/files").chain(memmem::find_iter(json.as_bytes(), "\"file:"));
        marks.take(MAX_ADDRESSES).filter_map(|at| text_around(json, at + 1))
    }
}

fn text_around(json: &str, at: usize) -> Option<String> {
    let (before, after) = json.as_bytes().split_at(at);
    let before = &before[at.saturating_sub(MAX_ADDRESS_BYTES)..];
    let start = at - before.len() + memchr::memrchr(b'"', before)? + 1;
    let end = at + memchr::memchr(b'"', &after[..after.len().min(MAX_ADDRESS_BYTES)])?;
    let mut text = json[start..end].trim_end_matches('\\').trim().to_owned();
    for _level in 0..2 {
        text = unquote(&format!("\"{text}\""))?.into_owned();
    }
    Some(text)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn work(parameters: &str) -> Work {
        Work::new(Caller::default(), parameters.into(), Vec::new())
    }

    #[test]
    fn an_address_is_found_however_it_is_escaped() {
        for parameters in [
            r#"{"a": "http://host/files/1/a.csv?b&c"}"#,
            r#"{"a": [{"url": "http:\/\/host\/files\/1\/a.csv?b\u0026c"}]}"#,
            r#"{"a": "{\"url\": \"http://host/files/1/a.csv?b\\u0026c\"}"}"#,
        ] {
            assert_eq!(work(parameters).possible_addresses().collect::<Vec<_>>(), ["http://host/files/1/a.csv?b&c"]);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_parameters_come_back_as_they_were(parameters in "(/files|\"file:|[\"\\\\\né])*") {
            let read = Work::from_bytes(work(&parameters).to_bytes()).unwrap();
            prop_assert!(read.possible_addresses().all(|address| address.len() <= parameters.len()));
            prop_assert_eq!(read.parameters, parameters);
        }
    }
}
