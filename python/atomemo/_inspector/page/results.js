// A result, shown as what it is.
import * as api from "/api.js";
import { copyButton, el, isObject, pretty } from "/dom.js";

const PAGE_ROWS = 100;
const MAX_COLUMNS = 200;
// No SVG: opened from its blob URL, it would run scripts as this page.
const IMAGE_TYPES = ["image/png", "image/jpeg", "image/gif", "image/webp"];

const isFile = (value) => isObject(value) && value.__type__ === "file_ref" && typeof value.res_key === "string";
const isTable = (value) => Array.isArray(value) && value.length > 0 && value.every((row) => isObject(row) && !isFile(row));
const isNested = (value) => (isObject(value) || Array.isArray(value)) && Object.keys(value).length > 0;

export const duration = (ms) => (ms === undefined ? "" : ms < 1000 ? `${ms.toFixed(1)} ms` : `${(ms / 1000).toFixed(2)} s`);

export function outcomeView({ data, error, milliseconds }, ...actions) {
  const state = el(error ? "span.pill.failed" : "span.pill.ready", {}, error ? error.code : "ok");
  const copy = !error && copyButton("Copy JSON", () => pretty(data));
  const head = el("div.row", {}, state, el("span.muted", {}, duration(milliseconds)), el("span.spacer"), copy, actions);
  if (!error) return el("div.stack", {}, head, el("div.value", {}, view(data, 0)));
  const title = error.name && error.name !== "ToolError" ? `${error.name}: ${error.message}` : error.message;
  return el("div.stack", {}, head, el("pre.error", {}, title), error.stack && el("pre.traceback", { tabIndex: 0 }, error.stack));
}

function view(value, depth) {
  if (isFile(value)) return fileView(value);
  if (isTable(value)) return tableView(value);
  if (isNested(value)) return paged(Object.entries(value), el("div.tree"), ([key, item]) => branch(key, item, depth));
  return el(`span.${value === null ? "null" : typeof value}`, {}, typeof value === "string" && value ? value : JSON.stringify(value));
}

function branch(key, value, depth) {
  if (!isNested(value)) return el("div", {}, el("span.key", {}, key), view(value, depth));
  const size = isFile(value) ? "" : `${Object.keys(value).length} ${isTable(value) ? "rows" : Array.isArray(value) ? "items" : "keys"}`;
  const details = el("details", {}, el("summary", {}, el("span.key", {}, key), el("span.muted", {}, size)));
  const fill = () => details.childElementCount === 1 && details.append(view(value, depth + 1));
  details.ontoggle = fill;
  details.open = isFile(value) || (depth < 2 && (isTable(value) || Object.keys(value).length <= 20));
  if (details.open) fill();
  return details;
}

// Draws a hundred at a time, since a result may have a million.
function paged(items, container, draw, frame = container) {
  const more = el("button");
  let shown = 0;
  more.onclick = () => {
    container.append(...items.slice(shown, (shown += PAGE_ROWS)).map(draw));
    more.textContent = `Show more (${(items.length - shown).toLocaleString()} left)`;
    more.hidden = shown >= items.length;
  };
  more.onclick();
  return el("div", {}, frame, more);
}

function tableView(rows) {
  const names = [...new Set(rows.flatMap(Object.keys))].slice(0, MAX_COLUMNS);
  const tags = names.map((name) => (rows.every((row) => typeof (row[name] ?? 0) === "number") ? ".numeric" : ""));
  const cell = (value) => (isNested(value) && !isFile(value) ? el("code", {}, JSON.stringify(value)) : view(value ?? null, 2));
  const body = el("tbody");
  const head = el("thead", {}, el("tr", {}, names.map((name, index) => el(`th${tags[index]}`, { scope: "col" }, name))));
  const frame = el("div.scroll", { tabIndex: 0 }, el("table", {}, head, body));
  return paged(rows, body, (row) => el("tr", {}, names.map((name, index) => el(`td${tags[index]}`, {}, cell(row[name])))), frame);
}

function fileView({ res_key: key, filename, mime_type: type, size }) {
  const urlAs = async (safeType) => URL.createObjectURL(new Blob([await api.download(key)], { type: safeType }));
  const note = el("span.muted", {}, `${size?.toLocaleString() ?? "?"} bytes`);
  const fail = (error) => (note.textContent = error.message);
  const save = async () => {
    const href = await urlAs("application/octet-stream");
    el("a", { href, download: filename }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  };
  const image = IMAGE_TYPES.includes(type) && el("img", { alt: filename, onload: () => URL.revokeObjectURL(image.src) });
  if (image) urlAs(type).then((url) => (image.src = url), fail);
  return el("div.stack", {}, image, el("div.row", {}, el("button", { onclick: () => save().catch(fail) }, `Download ${filename}`), note));
}
