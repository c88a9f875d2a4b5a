//! Any bytes as an MCP message and as a multipart form. What is passed on, and what is sent back, must be JSON.

#![no_main]

use std::collections::HashMap;

use atomemo_core::gateway::{Field, Uploads};
use atomemo_core::http_door::parameters_of_form;
use atomemo_core::json::check_strict;
use atomemo_core::mcp::{Error, Incoming, Message, Revision};

fn check(message: Result<Message, Error>) {
    match message {
        Err(error) => check_strict(&error.to_json(None)).unwrap(),
        Ok(message) => {
            for json in [message.id, message.arguments, message.progress_token].into_iter().flatten() {
                check_strict(json).unwrap();
            }
            if let Err(error) = message.revision(Revision::July2026) {
                check_strict(&error.to_json(message.id)).unwrap();
            }
        }
    }
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match Incoming::parse(bytes) {
        Ok(Incoming::One(message)) => check(Ok(message)),
        Ok(Incoming::Batch(messages)) => messages.into_iter().for_each(check),
        Err(error) => check(Err(error)),
    }
    let fields = HashMap::from([
        ("text".into(), Field { is_text: true, ..Field::default() }),
        ("list".into(), Field { is_list: true, uploads: Uploads::Expected, ..Field::default() }),
    ]);
    if let Ok(parameters) = parameters_of_form("multipart/form-data; boundary=b", bytes.to_vec().into(), &fields) {
        check_strict(&parameters).unwrap();
    }
});
