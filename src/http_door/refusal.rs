//! A fault with the status that it is answered with.

use hyper::StatusCode;
use hyper::header::{ALLOW, RETRY_AFTER, WWW_AUTHENTICATE};

use crate::calls::Fault;
use crate::json::quoted;
use crate::web::{Response, json, with_header};

#[derive(Debug)]
pub struct Refusal {
    status: StatusCode,
    fault: Box<Fault>,
    allowed_methods: Option<String>,
}

impl Refusal {
    pub fn new(status: StatusCode, code: &str, message: impl AsRef<str>) -> Self {
        Self { status, fault: Box::new(Fault::new(code, message)), allowed_methods: None }
    }

    pub fn bad_request(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "sdk:bad_request", message)
    }

    pub fn not_found(message: impl AsRef<str>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "sdk:not_found", message)
    }

    pub fn wrong_method(allowed: String) -> Self {
        let refusal = Self::new(StatusCode::METHOD_NOT_ALLOWED, "sdk:method_not_supported", format!("Use {allowed}."));
        Self { allowed_methods: Some(allowed), ..refusal }
    }

    pub fn response(&self, request_id: &str) -> Response {
        let response = json(self.status, self.fault.to_json(&quoted(request_id)));
        match (self.status, &self.allowed_methods) {
            (_, Some(allowed)) => with_header(response, ALLOW, allowed),
            (StatusCode::UNAUTHORIZED, _) => {
                with_header(response, WWW_AUTHENTICATE, r#"Bearer, Basic realm="atomemo""#)
            }
            (StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE, _) => {
                with_header(response, RETRY_AFTER, "1")
            }
            _ => response,
        }
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        let status = match &*fault.code {
            "sdk:invalid_parameter" => StatusCode::UNPROCESSABLE_ENTITY,
            "sdk:tool_not_found" => StatusCode::NOT_FOUND,
            "transient:overloaded" => StatusCode::TOO_MANY_REQUESTS,
            "transient:shutting_down" | "transient:jobs_unavailable" => StatusCode::SERVICE_UNAVAILABLE,
            "transient:download_failed" if !fault.is_deliberate => StatusCode::BAD_GATEWAY,
            "sdk:cancelled" if !fault.is_deliberate => StatusCode::CONFLICT,
            "sdk:timeout" => StatusCode::GATEWAY_TIMEOUT,
            "sdk:crash" | "sdk:invalid_return" | "transient:upload_failed" => StatusCode::INTERNAL_SERVER_ERROR,
            _ if fault.is_deliberate => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::INTERNAL_SERVER_ERROR,
        };
        Self { status, fault: Box::new(fault), allowed_methods: None }
    }
}
