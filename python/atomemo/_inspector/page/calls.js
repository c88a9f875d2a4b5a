// Running calls, and their history.
import * as api from "/api.js";
import { byId, copyButton, el } from "/dom.js";
import { offerPartsOf } from "/earlier.js";
import { duration, outcomeView } from "/results.js";
import { asCurl, asTest } from "/snippet.js";

const KEPT_CALLS = 50;
const TICK_MS = 100;
// A second click or key press this soon is a bounce, even if the first call has ended.
const BOUNCE_MS = 250;
// By the tool's name. A tool has one call at a time, since a second one may have side effects.
const running = new Map();
let lastPress = {};

export const isRunning = (tool) => running.has(tool.name);

export function showProgress(reports) {
  for (const { id, show } of running.values()) if (reports[id]) show(reports[id]);
}

function runningView(tool, id) {
  const started = performance.now();
  const bar = el("progress", { "aria-label": `Progress of ${tool.name}` });
  const words = el("span", {}, `Running ${tool.name}…`);
  const clock = el("span.muted", { role: "timer" });
  const ticking = setInterval(() => (clock.textContent = `${((performance.now() - started) / 1000).toFixed(1)} s`), TICK_MS);
  const cancel = el("button", { onclick: () => api.ask("cancel", { request_id: id }) }, "Cancel");
  const element = el("div.row", {}, words, bar, clock, cancel);
  const show = ({ done, total, message }) => {
    words.textContent = `${message ?? tool.name} (${done}${total === null ? "" : ` of ${total}`})`;
    if (total > 0) Object.assign(bar, { max: total, value: done });
  };
  const remove = () => {
    clearInterval(ticking);
    if (document.activeElement === cancel) runButtonOf(tool)?.focus();
    element.remove();
  };
  byId("running").append(element);
  return { id, show, remove };
}

const runButtonOf = (tool) => document.querySelector(`[data-runs="${CSS.escape(tool.name)}"]`);

function isBounce({ tool, parameters }) {
  const earlier = lastPress;
  lastPress = { at: performance.now(), what: JSON.stringify([tool.name, parameters]) };
  return lastPress.what === earlier.what && lastPress.at - earlier.at < BOUNCE_MS;
}

// Makes a call and shows it. Resolves to the outcome, or to nothing if the call was not made.
export async function run(call) {
  const { tool, parameters, credentials, modelReply } = call;
  if (isBounce(call) || isRunning(tool)) return;
  const time = new Date();
  const view = runningView(tool, crypto.randomUUID());
  running.set(tool.name, view);
  runButtonOf(tool)?.setAttribute("aria-disabled", "true");
  byId("result").replaceChildren();
  const payload = { request_id: view.id, tool_name: tool.name, parameters, credentials, model_reply: modelReply };
  const outcome = await api.call("invoke_tool", payload);
  running.delete(tool.name);
  view.remove();
  runButtonOf(tool)?.setAttribute("aria-disabled", "false");
  record(call, outcome, time);
  offerPartsOf(outcome.data, tool, time);
  return outcome;
}

function record(call, outcome, time) {
  const show = () => {
    const copies = [copyButton("Copy as a test", () => asTest(call, outcome)), copyButton("Copy as curl", () => asCurl(call))];
    byId("result").replaceChildren(outcomeView(outcome, ...copies));
  };
  const summary = el(
    "button.quiet",
    { onclick: show },
    el(outcome.error ? "span.mark.failed" : "span.mark.ready", {}, outcome.error ? "✕" : "✓"),
    el("span.name", {}, call.tool.name),
    el("span.muted", {}, `${duration(outcome.milliseconds)} · ${time.toLocaleTimeString()}`),
  );
  // The second click of a double click has a detail of 2.
  const again = el("button.quiet", { onclick: (event) => void (event.detail < 2 && rerun(call)) }, "Rerun");
  byId("history").prepend(el("li", {}, summary, again));
  byId("history").children[KEPT_CALLS]?.remove();
  show();
}

function rerun(call) {
  lastPress = {};
  run(call);
}
