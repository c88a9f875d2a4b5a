//! One plugin's socket, treated as Phoenix would treat it.

use std::collections::HashMap;
use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::protocol::frame::coding::CloseCode;
use tokio_tungstenite::tungstenite::protocol::{CloseFrame, Role, WebSocketConfig};
use tokio_tungstenite::tungstenite::{Error, Message};

use super::hub::{LocalHub, Member, Push};
use super::payload::with_first_keys;
use crate::definition::check_definition;
use crate::json::check_strict;
use crate::phoenix::{Frame, encode_frame};

const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
const LINGER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    Debug,
    Release,
}

struct Session<'a> {
    hub: &'a LocalHub,
    mode: Mode,
    /// Topic to join_ref.
    joins: HashMap<String, String>,
    socket: UnboundedSender<Vec<u8>>,
}

pub async fn run(hub: &LocalHub, stream: impl AsyncRead + AsyncWrite + Unpin, mode: Mode) {
    let limit = Some(hub.max_message_bytes);
    let config = WebSocketConfig::default().max_message_size(limit).max_frame_size(limit);
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, Some(config)).await;
    let (sender, mut outgoing) = unbounded_channel::<Vec<u8>>();
    let mut session = Session { hub, mode, joins: HashMap::new(), socket: sender };
    let (mut writer, mut reader) = (&mut socket).split();
    let write = async {
        while let Some(frame) = outgoing.recv().await {
            writer.feed(Message::Text(frame.try_into().ok()?)).await.ok()?;
            if outgoing.is_empty() {
                writer.flush().await.ok()?;
            }
        }
        None
    };
    let read = async {
        loop {
            let Ok(message) = tokio::time::timeout(IDLE_TIMEOUT, reader.next()).await else {
                return Some(CloseCode::Normal);
            };
            match message? {
                Ok(Message::Text(text)) if session.handle(&text).is_some() => {}
                Ok(Message::Text(_) | Message::Binary(_)) => return Some(CloseCode::Error),
                Ok(_) => {}
                Err(Error::Capacity(_)) => return Some(CloseCode::Size),
                Err(Error::Utf8(_)) => return Some(CloseCode::Invalid),
                Err(_) => return None,
            }
        }
    };
    let code = tokio::select! { code = read => code, code = write => code };
    drop((writer, reader));
    for topic in session.joins.keys() {
        session.withdraw(topic);
    }
    if let Some(code) = code {
        let goodbye = async {
            let _ = socket.close(Some(CloseFrame { code, reason: "".into() })).await;
            // Closing with unread bytes would reset the connection and lose the close code.
            tokio::io::copy(socket.get_mut(), &mut tokio::io::sink()).await
        };
        let _ = tokio::time::timeout(LINGER, goodbye).await;
    }
}

impl Session<'_> {
    /// Acts on one text message. `None` closes the socket with 1011.
    fn handle(&mut self, text: &str) -> Option<()> {
        check_strict(text).ok()?;
        let frame = Frame::parse(text)?;
        let payload = with_first_keys(frame.payload)?;
        let frame = Frame { payload: &payload, ..frame };
        let current = self.joins.get(&*frame.topic);
        match (&*frame.topic, &*frame.event, current) {
            ("phoenix", "heartbeat", _) => self.reply(&frame, None, Ok(())),
            (_, "phx_join", _) => self.join(&frame),
            (_, "phx_leave", None) => self.reply(&frame, frame.join_ref.as_deref(), Ok(())),
            (_, _, None) => self.reply(&frame, None, Err(json!({"reason": "unmatched topic"}))),
            (_, _, Some(join_ref)) if frame.join_ref.as_deref() != Some(join_ref) => {} // Stale: dropped in silence.
            (topic, "phx_leave", _) => {
                self.reply(&frame, frame.join_ref.as_deref(), Ok(()));
                self.close_channel(topic);
            }
            (_, "register_plugin", _) => {
                let outcome = self.check_registration(&frame);
                if outcome.is_ok() {
                    self.report(&frame);
                }
                let refusal = |message| json!({"code": "invalid_definition", "message": message});
                self.reply(&frame, frame.join_ref.as_deref(), outcome.map_err(refusal));
            }
            _ => self.report(&frame),
        }
        Some(())
    }

    fn join(&mut self, frame: &Frame) {
        let is_known = match self.mode {
            Mode::Debug => frame.topic.starts_with("debug_plugin:"),
            Mode::Release => frame.topic.starts_with("release_plugin:") && frame.topic.contains("__release__"),
        };
        let Some(join_ref) = frame.join_ref.as_deref().filter(|_| is_known) else {
            return self.reply(frame, None, Err(json!({"reason": "unmatched topic"})));
        };
        self.reply(frame, Some(join_ref), Ok(()));
        self.close_channel(&frame.topic);
        let topic = frame.topic.to_string();
        self.joins.insert(topic.clone(), join_ref.into());
        self.hub.members.lock().insert(topic, Member { join_ref: join_ref.into(), socket: self.socket.clone() });
    }

    fn close_channel(&mut self, topic: &str) {
        if let Some(join_ref) = self.joins.remove(topic) {
            let _ = self.socket.send(encode_frame(Some(&join_ref), Some(&join_ref), topic, "phx_close", b"{}"));
            self.withdraw(topic);
        }
    }

    fn withdraw(&self, topic: &str) {
        let mut members = self.hub.members.lock();
        if members.get(topic).is_some_and(|member| member.socket.same_channel(&self.socket)) {
            members.remove(topic);
        }
    }

    fn check_registration(&self, frame: &Frame) -> Result<(), String> {
        let definition: Value = serde_json::from_str(frame.payload).map_err(|error| error.to_string())?;
        check_definition(&definition).map_err(|violation| violation.to_string())?;
        match frame.topic.strip_prefix("debug_plugin:") {
            Some(name) if definition["name"] == name => Ok(()),
            Some(_) => Err("name: differs from the topic".into()),
            None => Err("a release registers nothing".into()),
        }
    }

    fn report(&self, frame: &Frame) {
        let topic = frame.topic.to_string();
        let event = frame.event.to_string();
        self.hub.mailbox.send(Push { topic, event, payload: frame.payload.into() });
    }

    fn reply(&self, to: &Frame, join_ref: Option<&str>, outcome: Result<(), Value>) {
        let payload = match outcome {
            Ok(()) => json!({"status": "ok", "response": {}}),
            Err(response) => json!({"status": "error", "response": response}),
        };
        let frame =
            encode_frame(join_ref, to.reference.as_deref(), &to.topic, "phx_reply", payload.to_string().as_bytes());
        let _ = self.socket.send(frame);
    }
}
