// A tool's form, its calls and their history.
import * as api from "/api.js";
import { credentials } from "/credential.js";
import { byId, copyButton, el, isObject, parseJson, pretty } from "/dom.js";
import { blameFields, group } from "/fields.js";
import { uploadsIn } from "/inputs.js";
import { duration, outcomeView } from "/results.js";
import { asTest } from "/snippet.js";

const KEPT_CALLS = 50;
const drafts = new Map();
let latestCall = 0;

function selectorsIn(property) {
  if (property.type === "credential_id") return [property.credential_name];
  return [...(property.properties ?? []), ...(property.any_of ?? []), property.items, property.additional_properties].filter(Boolean).flatMap(selectorsIn);
}

function credentialsFor(tool) {
  const names = tool.parameters.flatMap(selectorsIn).filter((name) => Object.keys(credentials.get(name) ?? {}).length);
  return Object.fromEntries(names.map((name) => [name, credentials.get(name)]));
}

async function run(tool, parameters) {
  const entry = { tool, parameters, credentials: credentialsFor(tool), time: new Date() };
  const number = ++latestCall;
  byId("result").replaceChildren(el("p.muted", {}, `Running ${tool.name}…`));
  entry.outcome = await api.call("invoke_tool", { tool_name: tool.name, parameters, credentials: entry.credentials });
  const show = () => byId("result").replaceChildren(outcomeView(entry.outcome, copyButton("Copy as a test", () => asTest(entry))));
  if (number === latestCall) show();
  const summary = el(
    "button.quiet",
    { onclick: show },
    el(entry.outcome.error ? "span.mark.failed" : "span.mark.ready", {}, entry.outcome.error ? "✕" : "✓"),
    el("span.name", {}, tool.name),
    el("span.muted", {}, `${duration(entry.outcome.milliseconds)} · ${entry.time.toLocaleTimeString()}`),
  );
  byId("history").prepend(el("li", {}, summary, el("button.quiet", { onclick: () => run(tool, parameters) }, "Rerun")));
  byId("history").children[KEPT_CALLS]?.remove();
  return entry.outcome;
}

export function toolView(tool) {
  const body = el("div");
  const source = el("textarea.code", { rows: 14, spellcheck: false, "aria-label": "Parameters as JSON" });
  const complaint = el("p.problem", { hidden: true, role: "alert" });
  let fields;
  let watchers;

  const env = {
    credentials,
    ask: (event, more) => api.call(event, { tool_name: tool.name, parameters: fields.get(), credentials: credentialsFor(tool), ...more }),
    onChange: (names, load) => watchers.push({ names, load }),
  };
  const notifyWatchers = (values) => {
    for (const watcher of watchers) {
      const seen = JSON.stringify(watcher.names.map((name) => values[name]));
      if (seen !== watcher.seen) watcher.load();
      watcher.seen = seen;
    }
  };
  const drawFields = (values) => {
    watchers = [];
    fields = group(tool.parameters, values, env);
    body.replaceChildren(tool.parameters.length ? fields.element : el("p.muted", {}, "This tool takes no parameters."));
    notifyWatchers(fields.get());
  };
  // Undefined, with a complaint, while the raw text is not a JSON object.
  const current = () => {
    complaint.hidden = true;
    if (!source.isConnected) return fields.get();
    try {
      const values = parseJson(source.value || "{}");
      if (isObject(values)) return values;
      complaint.textContent = "The parameters must be a JSON object.";
    } catch (error) {
      complaint.textContent = error.message;
    }
    complaint.hidden = false;
  };

  const raw = el("button.quiet", { "aria-pressed": "false" }, "Raw JSON");
  raw.onclick = () => {
    const values = current();
    if (!values) return;
    if (source.isConnected) drawFields(values);
    else body.replaceChildren(Object.assign(source, { value: pretty(values) }));
    raw.setAttribute("aria-pressed", source.isConnected);
  };
  const actions = el("div.row.actions", {}, el("button.primary", { type: "submit" }, "Run"), el("span.muted", {}, "Ctrl+Enter"), el("span.spacer"), raw);
  const form = el("form", { noValidate: true }, body, complaint, actions);
  form.oninput = () => {
    if (source.isConnected) return;
    drafts.set(tool.name, fields.get());
    notifyWatchers(drafts.get(tool.name));
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    await uploadsIn(form);
    const parameters = current();
    if (!parameters) return;
    drafts.set(tool.name, parameters);
    const { error } = await run(tool, parameters);
    blameFields(fields, error?.code === "sdk:invalid_parameter" ? error.message : undefined);
  };
  drawFields(drafts.get(tool.name));
  return form;
}
