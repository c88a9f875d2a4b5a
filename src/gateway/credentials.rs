//! Which credentials a call gets: the caller's own, or else the operator's.

use super::offer::{Offer, OfferedTool};
use crate::calls::Caller;
use crate::json::quoted;
use crate::nearest::did_you_mean;

const MAX_NOTICES: usize = 5;

/// A JSON object by name. A tool is given only the credentials that it asks for.
pub fn for_tool(tool: &OfferedTool, caller: &Caller) -> String {
    let members = tool.credentials.iter().filter_map(|(name, configured)| {
        let values = caller.credential(name).or(configured.as_deref())?;
        Some(format!("{}:{values}", quoted(name)))
    });
    format!("{{{}}}", members.collect::<Vec<_>>().join(","))
}

/// Returns a notice for each credential that the caller sent and the plugin lacks. A caller who has misspelt a name
/// would otherwise work on the operator's account without knowing it.
pub fn notices_of_unknown(offer: &Offer, caller: &Caller) -> Vec<String> {
    let known = || offer.tools.values().flat_map(|tool| tool.credentials.keys()).map(String::as_str);
    let unknown = caller.credentials.keys().filter(|sent| !known().any(|name| name.eq_ignore_ascii_case(sent)));
    let notice = |sent: &String| {
        let sent: String = sent.chars().take(100).collect();
        let nearest = did_you_mean(&sent, known());
        format!("Atomemo-Credentials names {}, which no tool takes, so it was not used.{nearest}", quoted(&sent))
    };
    unknown.take(MAX_NOTICES).map(notice).collect()
}
