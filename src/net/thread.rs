//! A runtime on a thread of its own, which never takes the GIL, and blocking work beside it.

use std::io;
use std::time::Duration;

use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

/// A runtime and its thread. Its tasks end when it is stopped or dropped.
pub struct RuntimeThread {
    pub handle: Handle,
    stopped: CancellationToken,
}

impl RuntimeThread {
    pub fn start(name: &str) -> io::Result<Self> {
        let runtime = super::runtime()?;
        let thread = Self { handle: runtime.handle().clone(), stopped: CancellationToken::new() };
        let stopped = thread.stopped.clone();
        std::thread::Builder::new().name(name.into()).spawn(move || {
            runtime.block_on(stopped.cancelled());
            runtime.shutdown_background();
        })?;
        Ok(thread)
    }

    /// Runs `work` there, and blocks this thread until it is done, or for at most `patience`.
    pub fn wait_for<T: Send + 'static>(
        &self,
        patience: Duration,
        work: impl Future<Output = T> + Send + 'static,
    ) -> io::Result<T> {
        let (sender, receiver) = std::sync::mpsc::sync_channel(1);
        self.handle.spawn(async move { sender.send(work.await).is_ok() });
        receiver.recv_timeout(patience).map_err(|_| io::Error::other("the server has stopped"))
    }

    pub fn stop(&self) {
        self.stopped.cancel();
    }
}

impl Drop for RuntimeThread {
    fn drop(&mut self) {
        self.stop();
    }
}

/// Runs blocking work on a thread of the runtime's pool.
pub async fn off_thread<T: Send + 'static, E: From<io::Error> + Send + 'static>(
    work: impl FnOnce() -> Result<T, E> + Send + 'static,
) -> Result<T, E> {
    tokio::task::spawn_blocking(work).await.map_err(io::Error::other)?
}
