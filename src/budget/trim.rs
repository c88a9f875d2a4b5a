//! Returning freed memory to the system.
//!
//! mimalloc keeps it for a second, and returns it only during later allocations; glibc only from the top of a heap.
//! Left to them, a busy server would hold a second's worth of large bodies that no budget counts, and one that falls
//! idle would keep their memory for good.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

use super::python_heap;

/// Less than this is soon used again.
const LEAST_BYTES: usize = 16 << 20;
/// Lets Python drop a call's values first, and keeps the cost low while large calls keep coming.
const USUAL_PAUSE: Duration = Duration::from_secs(2);
/// What an idle thread has freed comes back only when that thread ends, which takes 30 seconds.
const TIME_AFTER_THE_LAST_CALL: Duration = Duration::from_secs(36);
/// All cores together free only tens of megabytes in this time.
const HURRIED_PAUSE: Duration = Duration::from_millis(20);
const HURRIED_TIME: Duration = Duration::from_secs(1);

/// What the trimming thread is to do. There is such a thread whenever there is a plan.
struct Plan {
    hurries_until: Instant,
    ends_at: Instant,
}

static PLAN: Mutex<Option<Plan>> = Mutex::new(None);
static HURRY: Condvar = Condvar::new();

// SAFETY: this is the documented signature, and any thread may call it.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// Has freed memory returned every few seconds for a while, if `bytes` is much.
pub fn note_freed(bytes: usize) {
    if bytes >= LEAST_BYTES {
        extend_plan(Duration::ZERO);
    }
}

/// Has freed memory returned almost at once, for the next second.
pub fn hurry() {
    extend_plan(HURRIED_TIME);
}

fn extend_plan(hurried_time: Duration) {
    let now = Instant::now();
    let mut current = PLAN.lock();
    if current.is_none() && std::thread::Builder::new().name("atomemo-trim".into()).spawn(follow_plan).is_err() {
        return;
    }
    let plan = current.get_or_insert(Plan { hurries_until: now, ends_at: now });
    if plan.hurries_until <= now && !hurried_time.is_zero() {
        HURRY.notify_one();
    }
    plan.hurries_until = plan.hurries_until.max(now + hurried_time);
    plan.ends_at = now + TIME_AFTER_THE_LAST_CALL;
}

fn follow_plan() {
    // mimalloc collects nothing for a thread that has never allocated.
    drop(std::hint::black_box(Box::new(0)));
    let mut python_trimmed_at = Instant::now();
    let mut is_eager = false;
    while let Some(is_hurried) = wait_for_next_round() {
        if is_hurried != is_eager {
            python_heap::set_eager(is_hurried);
            is_eager = is_hurried;
        }
        mi_collect(true);
        if python_trimmed_at.elapsed() >= USUAL_PAUSE {
            python_heap::trim();
            python_trimmed_at = Instant::now();
        }
    }
    if is_eager {
        python_heap::set_eager(false); // The process was suspended until past the plan's end.
    }
}

/// Returns whether the round is a hurried one, or `None` once the plan has ended.
fn wait_for_next_round() -> Option<bool> {
    let is_hurried = |plan: &Plan| Instant::now() < plan.hurries_until;
    let mut current = PLAN.lock();
    current.take_if(|plan| plan.ends_at <= Instant::now());
    let pause = if is_hurried(current.as_ref()?) { HURRIED_PAUSE } else { USUAL_PAUSE };
    HURRY.wait_for(&mut current, pause);
    current.as_ref().map(is_hurried)
}
