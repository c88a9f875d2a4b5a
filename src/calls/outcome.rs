//! What a call comes to: a result, or a fault.

use serde::Serialize;

/// Where an error's text is cut. An exception may quote a whole table, and an error must always fit through its door.
const MAX_ERROR_TEXT_BYTES: usize = 32 << 10;

pub type Outcome = Result<Answer, Fault>;

/// An encoded result, as `{"request_id": ..., "data": ...}`. The result is written straight into it, and most doors
/// send it as it is.
pub struct Answer {
    json: Vec<u8>,
    data_start: usize,
    /// What the caller should know about the result. They are masked already.
    pub notices: Vec<String>,
}

impl Answer {
    /// The text before the result. `request_id` is JSON.
    pub fn opening(request_id: &str) -> Vec<u8> {
        let mut json = Vec::with_capacity(request_id.len() + 96);
        json.extend_from_slice(b"{\"request_id\":");
        json.extend_from_slice(request_id.as_bytes());
        json.extend_from_slice(b",\"data\":");
        json
    }

    /// Completes an answer. `json` is an opening of `data_start` bytes, with the result after it.
    pub fn close(mut json: Vec<u8>, data_start: usize) -> Self {
        json.push(b'}');
        Self { json, data_start, notices: Vec::new() }
    }

    pub fn data(&self) -> &[u8] {
        &self.json[self.data_start..self.json.len() - 1]
    }

    pub fn into_data(mut self) -> String {
        self.json.pop();
        self.json.drain(..self.data_start);
        String::from_utf8(self.json).unwrap_or_else(|_| "null".into())
    }

    /// The whole answer, with `"notices"` if there are any.
    pub fn into_json(mut self) -> Vec<u8> {
        if !self.notices.is_empty() {
            self.json.pop();
            self.json.extend_from_slice(notices_member(&self.notices).as_bytes());
            self.json.push(b'}');
        }
        self.json
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Fault {
    pub code: String,
    /// The class of the exception.
    pub name: String,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stack: Option<String>,
    /// Whether the tool raised it on purpose, as a `ToolError`.
    #[serde(skip)]
    pub is_deliberate: bool,
    /// As an answer's. One may explain the fault, as that of a misspelt parameter does.
    #[serde(skip)]
    pub notices: Box<[String]>,
}

impl Fault {
    pub fn new(code: &str, message: impl AsRef<str>) -> Self {
        let message = shortened(message.as_ref());
        Self {
            code: code.into(),
            name: "ToolError".into(),
            message,
            stack: None,
            is_deliberate: false,
            notices: Box::default(),
        }
    }

    /// Makes the fault of a call whose work was dropped before it could answer.
    pub fn unanswered() -> Self {
        Self::new("sdk:crash", "The call ended without an answer.")
    }

    /// The counterpart of an `Answer`. `request_id` is JSON.
    pub fn to_json(&self, request_id: &str) -> String {
        format!(r#"{{"request_id":{request_id},"error":{}{}}}"#, serde_json::json!(self), notices_member(&self.notices))
    }

    /// Makes the fault of a result that is too large. `sizes` has the size of the result and the limit.
    pub fn too_large(sizes: &str) -> Self {
        Self::new(
            "sdk:invalid_return",
            format!("The answer is {sizes}. Return less, or return a File. File.from_table makes one of a table."),
        )
    }
}

/// Returns the member `"notices"` with its leading comma, or nothing if there are none.
fn notices_member(notices: &[String]) -> String {
    if notices.is_empty() { String::new() } else { format!(r#","notices":{}"#, serde_json::json!(notices)) }
}

pub fn shortened(text: &str) -> String {
    if text.len() <= MAX_ERROR_TEXT_BYTES {
        return text.to_owned();
    }
    let end = (0..=MAX_ERROR_TEXT_BYTES).rfind(|&at| text.is_char_boundary(at)).unwrap_or(0);
    format!("{}… ({} more bytes)", &text[..end], text.len() - end)
}
