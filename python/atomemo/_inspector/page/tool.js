// A tool's form.
import * as api from "/api.js";
import { isRunning, run } from "/calls.js";
import { credentials } from "/credential.js";
import { copyButton, el, isObject, jsonOrText, mapValues, parseJson, pretty } from "/dom.js";
import { blameFields, field, group } from "/fields.js";
import { uploadsIn } from "/inputs.js";
import { asWorkflow } from "/workflow.js";

const MODEL_REPLY = { type: "string", ui: { component: "code-editor", hint: "What ctx.llm.invoke returns here: JSON, or plain text." } };
// What each tool's form holds, with the properties that it was filled in under.
const drafts = new Map();
let modelReply = '{"content": "This is the stand-in\'s reply."}';

function everyProperty(property) {
  const children = [...(property.properties ?? []), ...(property.any_of ?? []), property.items, property.additional_properties];
  return [property, ...children.filter(Boolean).flatMap(everyProperty)];
}

const ofType = (tool, type) => tool.parameters.flatMap(everyProperty).filter((property) => property.type === type);

function credentialsFor(tool) {
  const names = ofType(tool, "credential_id").map((selector) => selector.credential_name);
  const filled = names.filter((name) => Object.keys(credentials.get(name) ?? {}).length);
  return Object.fromEntries(filled.map((name) => [name, credentials.get(name)]));
}

// Leaves out the values that equal their defaults. A field that still has its default must follow the code when that changes.
function withoutDefaults(properties, values) {
  return mapValues(values, (value, name) => {
    const property = properties.find((each) => each.name === name);
    if (JSON.stringify(value) === JSON.stringify(property?.default)) return undefined;
    return isObject(value) && property?.properties?.length && !property.default ? withoutDefaults(property.properties, value) : value;
  });
}

function aboutView({ skill, schemas }) {
  const parts = { Skill: skill, "Input schema": pretty(schemas?.input), "Output schema": pretty(schemas?.output) };
  const shown = Object.entries(parts).filter(([, content]) => content);
  return el("div.about", {}, shown.map(([title, content]) => el("details", {}, el("summary", {}, title), el("pre", { tabIndex: 0 }, content))));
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
  const runner = el("button.primary", { type: "submit", "data-runs": tool.name, "aria-disabled": String(isRunning(tool)) }, "Run");
  const forWorkflow = copyButton("Copy for a workflow", async () => {
    await uploadsIn(form);
    const parameters = current();
    return parameters && asWorkflow({ tool, parameters });
  });
  const actions = el("div.row.actions", {}, runner, el("span.muted", {}, "Ctrl+Enter"), el("span.spacer"), forWorkflow, raw);
  const standIn = ofType(tool, "llm_config").length > 0 && field(MODEL_REPLY, modelReply, env, "The stand-in model's reply");
  const form = el("form", { noValidate: true }, body, standIn.element, complaint, actions);
  const keep = (values) => drafts.set(tool.name, { values, properties: tool.parameters });
  form.oninput = () => {
    if (standIn) modelReply = standIn.get() ?? "";
    if (source.isConnected) return;
    const values = fields.get();
    keep(values);
    notifyWatchers(values);
  };
  form.onsubmit = async (event) => {
    event.preventDefault();
    await uploadsIn(form);
    const parameters = current();
    if (!parameters) return;
    keep(parameters);
    const reply = standIn && modelReply ? jsonOrText(modelReply) : null;
    const outcome = await run({ tool, parameters, credentials: credentialsFor(tool), modelReply: reply });
    if (outcome) blameFields(fields, outcome.error?.code === "sdk:invalid_parameter" ? outcome.error.message : undefined);
  };
  const draft = drafts.get(tool.name);
  drawFields(draft && withoutDefaults(draft.properties, draft.values));
  return el("div", {}, form, aboutView(tool));
}
