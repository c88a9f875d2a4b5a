//! Work on every core. The threads last for one job, so a fork finds none.

use std::thread;

use parking_lot::Mutex;

const STRETCH_BYTES: usize = 256 << 10;

/// Does the work for each item. The results are in the order of the items. A job that is not `is_large` is not worth a thread.
pub fn map<Item: Send, Output: Send>(
    items: Vec<Item>,
    is_large: bool,
    work: impl Fn(Item) -> Output + Sync,
) -> Vec<Output> {
    if !is_large || items.len() < 2 {
        return items.into_iter().map(work).collect();
    }
    let helpers = thread::available_parallelism().map_or(1, usize::from).min(items.len()) - 1;
    let waiting = Mutex::new(items.into_iter().enumerate());
    let done = Mutex::new(Vec::new());
    let take_next = || waiting.lock().next();
    let work_off = || {
        while let Some((index, item)) = take_next() {
            let output = work(item);
            done.lock().push((index, output));
        }
    };
    thread::scope(|scope| {
        for _ in 0..helpers {
            // If the system has no more threads, this one does it all.
            let _ = thread::Builder::new().spawn_scoped(scope, work_off);
        }
        work_off();
    });
    let mut done = done.into_inner();
    done.sort_unstable_by_key(|(index, _)| *index);
    done.into_iter().map(|(_, output)| output).collect()
}

/// Does the work for each stretch of a text. A stretch fits into a core's cache, and cuts no character of UTF-8.
pub fn map_stretches<Output: Send>(mut text: &[u8], work: impl Fn(&[u8]) -> Output + Sync) -> Vec<Output> {
    let is_large = text.len() > 8 * STRETCH_BYTES;
    let continues_a_character = |byte: &&u8| **byte & 0xc0 == 0x80;
    let mut stretches = Vec::new();
    while let Some(beyond) = text.get(STRETCH_BYTES..) {
        let (stretch, rest) =
            text.split_at(STRETCH_BYTES + beyond.iter().take(3).take_while(continues_a_character).count());
        stretches.push(stretch);
        text = rest;
    }
    stretches.push(text);
    map(stretches, is_large, work)
}
