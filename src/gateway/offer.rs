//! The plugin as its callers see it. Python describes it, and again after each change.

use std::collections::HashMap;

use indexmap::IndexMap;
use serde::Deserialize;
use serde_json::Value;

use super::output_check::OutputCheck;
use super::parameters::Parameters;
use crate::calls::Fault;

#[derive(Deserialize)]
pub struct Offer {
    pub tools: IndexMap<String, OfferedTool>,
    /// JSON, as are the next two.
    pub openapi: String,
    pub mcp_tools: String,
    pub mcp_server_info: String,
    pub instructions: String,
    /// Whether no tool is still to come. It is false before the setup hooks, which exist to add tools, have run.
    pub has_all_tools: bool,
    /// Whether MCP has a tool whose calls are jobs.
    pub has_job_tools: bool,
    /// How long a client without tasks waits for a job. Nothing means that it is refused.
    pub mcp_wait_seconds: Option<u32>,
}

#[derive(Deserialize)]
pub struct OfferedTool {
    pub name: String,
    /// Each credential that it takes, with the JSON of its values if the server has them.
    pub credentials: IndexMap<String, Option<String>>,
    pub fields: HashMap<String, Field>,
    pub parameters: Parameters,
    pub is_for_agents: bool,
    pub is_idempotent: bool,
    pub is_read_only: bool,
    /// Whether its calls over MCP are jobs.
    pub is_job: bool,
    /// Whether MCP gets its result as `{"result": ...}` even if that is an object.
    pub is_wrapped: bool,
    /// The schema of the result itself, wrapped or not.
    pub result_schema: Value,
    #[serde(rename = "output_schema")]
    pub output_check: OutputCheck,
}

/// How a multipart form's text becomes a parameter.
#[derive(Clone, Copy, Default, Deserialize)]
pub struct Field {
    pub is_text: bool,
    pub is_list: bool,
    /// It is a table, so an object that names no file is its only row.
    pub takes_rows: bool,
    /// It is optional, and a blank would be refused.
    pub is_absent_if_blank: bool,
    pub uploads: Uploads,
}

/// Whether a parameter takes a file.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Uploads {
    Expected,
    /// It takes any value.
    #[default]
    Possible,
    Never,
}

impl Offer {
    pub fn tool(&self, name: &str) -> Result<&OfferedTool, Fault> {
        self.tools.get(name).ok_or_else(|| {
            let name: String = name.chars().take(100).collect();
            let nearest = crate::nearest::did_you_mean(&name, self.tools.keys().map(String::as_str));
            Fault::new("sdk:tool_not_found", format!("Feature \"{name}\" not registered.{nearest}"))
        })
    }
}
