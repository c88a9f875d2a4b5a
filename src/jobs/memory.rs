//! Counting what jobs hold in memory against the plugin's budget.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use crate::budget::{Budget, Share};

const PAUSE: Duration = Duration::from_millis(20);

struct Counted {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Returns bytes that hold `share` until the last reader has dropped them.
pub fn counted(bytes: Bytes, share: Share) -> Bytes {
    Bytes::from_owner(Counted { bytes, _share: share })
}

/// Waits until there is room to read a value from the database. Its caller holds nothing yet, so this cannot deadlock.
pub async fn room_for(budget: &Arc<Budget>, size: usize) -> Share {
    let share = budget.share();
    while share.receive(size).is_err() {
        tokio::time::sleep(PAUSE).await;
    }
    share
}
