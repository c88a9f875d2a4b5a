//! Prometheus's text format.
//!
//! A label's value is the name of a plugin or a tool, a status or a standard code, so none needs escaping.

use super::figures::{BUCKET_BOUNDS, Figures, Gauges, ToolFigures};

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

struct Page<'a> {
    plugins: &'a [Figures],
    lines: Vec<String>,
}

pub fn exposition(plugins: &[Figures]) -> String {
    let mut page = Page { plugins, lines: Vec::new() };
    page.by_tool("calls_total", "counter", "Calls that have been answered.", |name, labels, tool| {
        vec![format!("{name}{{{labels}}} {}", tool.calls)]
    });
    page.by_tool("call_failures_total", "counter", "Calls that were answered with an error.", |name, labels, tool| {
        tool.failures.iter().map(|(code, count)| format!(r#"{name}{{{labels},code="{code}"}} {count}"#)).collect()
    });
    page.by_tool("call_duration_seconds", "histogram", "The time from a call's arrival to its answer.", histogram);
    page.gauge("processes", "Processes that serve the plugin.", |gauges| gauges.processes);
    page.gauge("calls_running", "Calls that have started and not ended.", |gauges| gauges.running);
    page.gauge("calls_queued", "Calls that wait to start.", |gauges| gauges.queued);
    page.gauge("in_flight_bytes", "What is counted against the budget of memory.", |gauges| gauges.bytes_in_flight);
    page.gauge("jobs_running", "Jobs that are running.", |gauges| gauges.running_jobs);
    page.gauge("jobs_queued", "Jobs that wait, in the whole database.", |gauges| gauges.queued_jobs);
    let name = page.begin("jobs_ended_total", "counter", "Jobs that have ended here.");
    for Figures { plugin, ended_jobs, .. } in plugins {
        let line = |(status, count)| format!(r#"{name}{{plugin="{plugin}",status="{status}"}} {count}"#);
        page.lines.extend(ended_jobs.iter().map(line));
    }
    page.by_plugin("job_database_errors_total", "counter", "Failures of the database.", |all| all.database_errors);
    page.by_plugin("callbacks_given_up_total", "counter", "Callbacks that never arrived.", |all| {
        all.callbacks_given_up
    });
    page.lines.join("\n") + "\n"
}

impl Page<'_> {
    /// Begins a metric. Returns the metric's whole name.
    fn begin(&mut self, name: &str, kind: &str, help: &str) -> String {
        let name = format!("atomemo_{name}");
        self.lines.push(format!("# HELP {name} {help}\n# TYPE {name} {kind}"));
        name
    }

    fn by_tool(&mut self, name: &str, kind: &str, help: &str, lines: impl Fn(&str, &str, &ToolFigures) -> Vec<String>) {
        let name = self.begin(name, kind, help);
        for Figures { plugin, tools, .. } in self.plugins {
            for (tool, figures) in tools {
                self.lines.extend(lines(&name, &format!(r#"plugin="{plugin}",tool="{tool}""#), figures));
            }
        }
    }

    fn gauge(&mut self, name: &str, help: &str, value: impl Fn(&Gauges) -> u64) {
        self.by_plugin(name, "gauge", help, |figures| value(&figures.gauges));
    }

    fn by_plugin(&mut self, name: &str, kind: &str, help: &str, value: impl Fn(&Figures) -> u64) {
        let name = self.begin(name, kind, help);
        for figures in self.plugins {
            self.lines.push(format!(r#"{name}{{plugin="{}"}} {}"#, figures.plugin, value(figures)));
        }
    }
}

fn histogram(name: &str, labels: &str, tool: &ToolFigures) -> Vec<String> {
    let mut lines = Vec::new();
    let mut so_far = 0;
    for (bound, count) in BUCKET_BOUNDS.iter().zip(tool.buckets) {
        so_far += count;
        lines.push(format!(r#"{name}_bucket{{{labels},le="{bound}"}} {so_far}"#));
    }
    lines.push(format!(r#"{name}_bucket{{{labels},le="+Inf"}} {}"#, tool.calls));
    lines.push(format!("{name}_sum{{{labels}}} {}", tool.seconds));
    lines.push(format!("{name}_count{{{labels}}} {}", tool.calls));
    lines
}
