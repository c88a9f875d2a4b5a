//! What the local Hub's listener and its sockets share.

use std::collections::HashMap;
use std::sync::OnceLock;

use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedSender;

use super::store::Store;
use crate::mailbox::Mailbox;
use crate::net::RuntimeThread;
use crate::phoenix::encode_frame;

/// A push from a plugin. `register_plugin` appears only once it has been accepted.
#[derive(Debug, serde::Serialize)]
pub struct Push {
    pub topic: String,
    pub event: String,
    pub payload: String,
}

pub(super) struct Member {
    pub join_ref: String,
    pub socket: UnboundedSender<Vec<u8>>,
}

pub struct LocalHub {
    pub mailbox: Mailbox<Push>,
    pub store: Store,
    pub(super) max_message_bytes: usize,
    /// The latest join of each topic, which gets its calls.
    pub(super) members: Mutex<HashMap<String, Member>>,
    pub(super) api_key: String,
    pub(super) port: OnceLock<u16>,
    pub(super) thread: RuntimeThread,
}

impl LocalHub {
    pub fn port(&self) -> u16 {
        self.port.get().copied().unwrap_or_default()
    }

    pub fn stop(&self) {
        self.thread.stop();
    }

    /// Pushes to the plugin on a topic, and returns whether there is one.
    pub fn push(&self, topic: &str, event: &str, payload: &[u8]) -> bool {
        self.members.lock().get(topic).is_some_and(|member| {
            member.socket.send(encode_frame(Some(&member.join_ref), None, topic, event, payload)).is_ok()
        })
    }
}
