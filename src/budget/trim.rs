//! Returning freed memory to the system.
//!
//! mimalloc returns it only during later allocations, and glibc only from the top of a heap. A server that falls idle
//! after large calls would keep their memory for good.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// Less than this is soon used again.
const LEAST_BYTES: usize = 16 << 20;
/// Lets Python drop a call's values first, and keeps the cost low while large calls keep coming.
const DELAY: Duration = Duration::from_secs(2);
/// What an idle thread has freed comes back only when that thread ends, which takes 32 seconds.
const ROUNDS_AFTER_THE_LAST_CALL: u32 = 18;

static IS_PLANNED: AtomicBool = AtomicBool::new(false);
static IS_WANTED: AtomicBool = AtomicBool::new(false);

// SAFETY: these are the documented signatures, and any thread may call either function with any value.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    safe fn malloc_trim(padding: usize) -> std::ffi::c_int;
}

pub fn note_freed(bytes: usize) {
    if bytes < LEAST_BYTES {
        return;
    }
    IS_WANTED.store(true, Relaxed);
    if !IS_PLANNED.swap(true, Relaxed) {
        let started = std::thread::Builder::new().name("atomemo-trim".into()).spawn(trim_until_quiet);
        if started.is_err() {
            IS_PLANNED.store(false, Relaxed);
        }
    }
}

fn trim_until_quiet() {
    // mimalloc collects nothing for a thread that has never allocated.
    drop(std::hint::black_box(Box::new(0)));
    let mut rounds_left = ROUNDS_AFTER_THE_LAST_CALL;
    while rounds_left > 0 {
        std::thread::sleep(DELAY);
        rounds_left = if IS_WANTED.swap(false, Relaxed) { ROUNDS_AFTER_THE_LAST_CALL } else { rounds_left - 1 };
        mi_collect(true);
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        malloc_trim(0);
    }
    IS_PLANNED.store(false, Relaxed);
}
