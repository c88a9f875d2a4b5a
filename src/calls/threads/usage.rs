//! How much a thread has worked.

use std::time::Duration;

#[derive(Clone, Copy, Default)]
pub struct Usage {
    /// The time on a core.
    pub computing: Duration,
    /// That, and the time in line for a core, so that a crowded machine does not look like a tool that waits.
    pub wanting: Duration,
}

impl Usage {
    pub fn since(self, earlier: Self) -> Self {
        Self {
            computing: self.computing.saturating_sub(earlier.computing),
            wanting: self.wanting.saturating_sub(earlier.wanting),
        }
    }

    /// Returns what this thread has used, or `None` where the system does not say.
    pub fn of_this_thread() -> Option<Self> {
        let computing = time_on_a_core()?;
        Some(Self { computing, wanting: computing + time_in_line().unwrap_or_default() })
    }
}

#[cfg(unix)]
fn time_on_a_core() -> Option<Duration> {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime).try_into().ok()
}

#[cfg(not(unix))]
fn time_on_a_core() -> Option<Duration> {
    None
}

#[cfg(target_os = "linux")]
fn time_in_line() -> Option<Duration> {
    use std::io::Read;

    // It is opened each time, since 64 threads for each tool would otherwise use up the descriptors.
    let mut text = [0; 80];
    let length = std::fs::File::open("/proc/thread-self/schedstat").ok()?.read(&mut text).ok()?;
    let nanoseconds = std::str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(Duration::from_nanos(nanoseconds))
}

#[cfg(not(target_os = "linux"))]
fn time_in_line() -> Option<Duration> {
    None
}
