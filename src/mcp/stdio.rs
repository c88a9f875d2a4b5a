//! One message a line. A thread reads and submits, and the runtime's thread writes.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::Arc;

use tokio::runtime::Handle;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::exchange::Exchange;
use super::message::{Error, Incoming, Revision, id_in};
use super::methods::{begin_batch, exchange_for};
use super::peer::Peer;
use super::running::Calls;
use crate::budget::{Budget, Share};
use crate::calls::{Caller, DoorKind};
use crate::gateway::Gateway;
use crate::jobs::Jobs;

/// A client that leaves this many replies unread is not read from either.
const MAX_OPEN_MESSAGES: u32 = 1 << 15;

struct Line {
    text: String,
    /// The message's place, which is given back when its last line has been written.
    _place: Arc<OwnedSemaphorePermit>,
    _share: Share,
}

impl Line {
    fn new(text: String, place: Arc<OwnedSemaphorePermit>, budget: &Arc<Budget>) -> Self {
        Self { _share: budget.keeping(text.len()), text, _place: place }
    }
}

pub struct Stdio {
    places: Arc<Semaphore>,
}

impl Stdio {
    /// Begins to serve the client's pipes. `on_end` is called when the client has closed the input.
    pub fn start(
        runtime: &Handle,
        gateway: Arc<Gateway>,
        jobs: Arc<Jobs>,
        (input, output): (File, File),
        on_end: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let places = Arc::new(Semaphore::new(MAX_OPEN_MESSAGES as usize));
        let (lines, to_write) = unbounded_channel();
        runtime.spawn(write_lines(to_write, output));
        let peer = Peer {
            gateway,
            jobs,
            caller: Caller::at(DoorKind::Stdio),
            revision: Revision::November2025,
            session: Some(Arc::default()),
            calls: Calls::default(),
        };
        let mut reader = Reader { peer, runtime: runtime.clone(), lines, places: places.clone() };
        std::thread::Builder::new().name("atomemo-stdio".into()).spawn(move || {
            let _ = reader.read_lines(BufReader::with_capacity(64 << 10, input));
            on_end();
        })?;
        Ok(Self { places })
    }

    /// Returns when every reply has been written.
    pub async fn close(&self) {
        let _every_place = self.places.acquire_many(MAX_OPEN_MESSAGES).await;
    }
}

struct Reader {
    peer: Peer,
    runtime: Handle,
    lines: UnboundedSender<Line>,
    places: Arc<Semaphore>,
}

impl Reader {
    fn read_lines(&mut self, mut input: BufReader<File>) -> io::Result<()> {
        let limit = self.peer.gateway.limits.max_body_bytes;
        loop {
            let mut line = Vec::new();
            if input.by_ref().take(limit as u64 + 1).read_until(b'\n', &mut line)? == 0 {
                return Ok(());
            }
            let place = self.runtime.block_on(self.places.clone().acquire_owned()).map_err(io::Error::other)?;
            if line.len() > limit && !line.ends_with(b"\n") {
                input.skip_until(b'\n')?;
                let problem = format!("A message may have {limit} bytes. Pass a large file by its path.");
                let start = String::from_utf8_lossy(&line[..line.len().min(4096)]);
                let refusal = Error::new(Error::INVALID_REQUEST, problem).to_json(id_in(&start));
                self.send(Exchange::Reply(refusal), place);
            } else if !line.trim_ascii().is_empty() {
                self.take(&line, place);
            }
        }
    }

    fn take(&mut self, line: &[u8], place: OwnedSemaphorePermit) {
        let exchange = match Incoming::parse(line) {
            Err(error) => Exchange::Reply(error.to_json(id_in(&String::from_utf8_lossy(line)))),
            Ok(Incoming::One(message)) => exchange_for(&mut self.peer, Ok(message)),
            Ok(Incoming::Batch(batch)) => begin_batch(&mut self.peer, batch),
        };
        self.send(exchange, place);
    }

    fn send(&self, mut exchange: Exchange, place: OwnedSemaphorePermit) {
        let lines = self.lines.clone();
        let place = Arc::new(place);
        let budget = self.peer.gateway.budget().clone();
        self.runtime.spawn(async move {
            while let Some(text) = exchange.next().await {
                let _ = lines.send(Line::new(text, place.clone(), &budget));
            }
        });
    }
}

/// Writes the replies as they come. The write blocks the runtime, which has no other client to serve. That saves each
/// reply a thread switch.
async fn write_lines(mut lines: UnboundedReceiver<Line>, mut output: File) {
    let mut ready = Vec::new();
    while lines.recv_many(&mut ready, 256).await > 0 {
        let text: String = ready.iter().flat_map(|line| [&*line.text, "\n"]).collect();
        let _ = output.write_all(text.as_bytes()); // A client that has gone also closes the input.
        ready.clear();
    }
}
