//! What in a request makes its call a job.

use std::time::Duration;

use hyper::HeaderMap;
use hyper::http::request::Parts;

use super::guard::text_of;
use super::refusal::Refusal;
use crate::web::query;

const LONGEST_WAIT_SECONDS: f64 = 100.0;
const CALLBACK: &str = "atomemo-callback";

pub struct JobHeaders {
    /// How long the caller waits for the job. After this the caller gets 202. Without it, the caller waits for the end.
    pub wait: Option<Duration>,
    pub idempotency_key: Option<Vec<u8>>,
    pub callback_url: Option<String>,
}

impl JobHeaders {
    /// Reads the headers that make a call a job, and returns nothing for a plain call.
    pub fn of(head: &Parts) -> Result<Option<Self>, Refusal> {
        let headers = &head.headers;
        let callback_url = headers.get(CALLBACK).filter(|url| !url.is_empty());
        let callback_url = callback_url.map(|_| text_of(headers, CALLBACK).unwrap_or_default().to_owned());
        let key = headers.get("idempotency-key").filter(|key| !key.is_empty());
        let wait = match wait_in_query(head)? {
            None if callback_url.is_some() || preference(headers, "respond-async").is_some() => {
                Some(preference(headers, "wait").map_or(Ok(Duration::ZERO), seconds)?)
            }
            wait => wait,
        };
        let is_job = wait.is_some() || key.is_some();
        Ok(is_job.then(|| Self { wait, idempotency_key: key.map(|key| key.as_bytes().into()), callback_url }))
    }
}

pub fn wait_in_query(head: &Parts) -> Result<Option<Duration>, Refusal> {
    query(head.uri.query(), "wait").as_deref().map(seconds).transpose()
}

/// Returns the value of one of the preferences of RFC 7240, which is empty if it has none.
fn preference<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    let lines = headers.get_all("prefer").into_iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split([',', ';'])).find_map(|preference| {
        let (found, value) = preference.split_once('=').unwrap_or((preference, ""));
        found.trim().eq_ignore_ascii_case(name).then(|| value.trim().trim_matches('"'))
    })
}

/// Parses a time to wait. A longer wait is cut short, since its caller has to be ready for an unfinished job anyway.
fn seconds(text: &str) -> Result<Duration, Refusal> {
    let number = if text.is_empty() { Some(0.0) } else { text.parse::<f64>().ok() };
    let number = number.filter(|number| number.is_finite()).map(|number| number.min(LONGEST_WAIT_SECONDS));
    let duration = number.and_then(|number| Duration::try_from_secs_f64(number).ok());
    duration.ok_or_else(|| Refusal::bad_request("wait is a number of seconds, from 0 to 100."))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn wait_for(path: &str, prefer: &str) -> Result<Option<Duration>, Refusal> {
        let (head, ()) = hyper::Request::post(path).header("Prefer", prefer).body(()).unwrap().into_parts();
        Ok(JobHeaders::of(&head)?.and_then(|headers| headers.wait))
    }

    #[test]
    fn the_ways_to_ask_for_a_job() {
        for (path, prefer, seconds) in [
            ("/", "wait=5", None),
            ("/", "Respond-Async", Some(0)),
            ("/", "return=minimal, wait = \"5\",respond-async", Some(5)),
            ("/?wait=7", "respond-async, wait=5", Some(7)),
            ("/?wait=1e9", "", Some(100)),
            ("/?wait", "", Some(0)),
        ] {
            assert_eq!(wait_for(path, prefer).unwrap(), seconds.map(Duration::from_secs), "{path} {prefer}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_wait_is_longer_than_the_limit(text in "[-+0-9.e]{0,8}|inf|nan|[ -~]{0,8}") {
            if let Ok(wait) = wait_for("/", &format!("respond-async, wait={text}")) {
                prop_assert!(wait.unwrap() <= Duration::from_secs(100));
            }
        }
    }
}
