//! The client of a connection.

use std::sync::Arc;

use super::message::Revision;
use super::running::{Calls, Session};
use crate::calls::Caller;
use crate::gateway::Gateway;
use crate::jobs::Jobs;

/// The other side, as a transport knows it.
#[derive(Clone)]
pub struct Peer {
    pub gateway: Arc<Gateway>,
    pub jobs: Arc<Jobs>,
    pub caller: Caller,
    pub revision: Revision,
    /// Ids are unique only within one. Without one, a call is cancelled by closing its connection.
    pub session: Option<Arc<Session>>,
    pub calls: Calls,
}
