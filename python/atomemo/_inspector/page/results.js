// A result, shown as what it is.
import * as api from "/api.js";
import { copyButton, counted, el, isObject, pretty, saveAs } from "/dom.js";
import { tableView } from "/table.js";

const PAGE_ROWS = 100;
const MAX_NUMBERS_IN_LINE = 12;
// A longer line is taken for prose, which is wrapped.
const MAX_ALIGNED_CHARACTERS = 200;
const SVG = "image/svg+xml";
const IMAGE_TYPES = ["image/png", "image/jpeg", "image/gif", "image/webp", SVG];

export const isFile = (value) => isObject(value) && value.__type__ === "file_ref" && typeof value.res_key === "string";
export const isTable = (value) => Array.isArray(value) && value.length > 0 && value.every((row) => isObject(row) && !isFile(row));
// A few numbers fit on one line, so that a matrix looks like one.
const isFewNumbers = (value) => Array.isArray(value) && value.length <= MAX_NUMBERS_IN_LINE && value.every((item) => typeof item === "number");
const isNested = (value) => (isObject(value) || Array.isArray(value)) && Object.keys(value).length > 0 && !isFewNumbers(value);

export const duration = (ms) => (ms === undefined ? "" : ms < 1000 ? `${ms.toFixed(1)} ms` : `${(ms / 1000).toFixed(2)} s`);

export function outcomeView({ data, error, warning, notices = [], milliseconds }, ...actions) {
  const state = el(error || warning ? "span.pill.failed" : "span.pill.ready", {}, error?.code ?? (warning ? "warning" : "ok"));
  const copy = !error && copyButton("Copy JSON", () => pretty(data));
  const head = el("div.row", {}, state, el("span.muted", {}, duration(milliseconds)), el("span.spacer"), copy, actions);
  const told = notices.map((notice) => el("p.notice", { role: "note" }, notice));
  if (!error) return el("div.stack", {}, head, told, warning && el("p.error", {}, warning), el("div.value", {}, view(data, 0)));
  const title = error.name && error.name !== "ToolError" ? `${error.name}: ${error.message}` : error.message;
  return el("div.stack", {}, head, told, el("pre.error", {}, title), error.stack && el("pre.traceback", { tabIndex: 0 }, error.stack));
}

function view(value, depth) {
  if (isFile(value)) return fileView(value);
  if (isTable(value)) return tableView(value, (cell) => isFile(cell) && downloadButton(cell));
  if (isNested(value)) return paged(Object.entries(value), el("div.tree"), ([key, item]) => branch(key, item, depth));
  if (isFewNumbers(value)) return el("span.object", {}, `[${value.join(", ")}]`);
  if (typeof value === "string" && value.trimEnd().includes("\n")) return linesView(value);
  return el(`span.${value === null ? "null" : typeof value}`, {}, typeof value === "string" && value ? value : JSON.stringify(value));
}

// Shows text of several lines in a fixed-width font, so that a report's columns stay aligned.
function linesView(text) {
  const isProse = text.split("\n").some((line) => line.length > MAX_ALIGNED_CHARACTERS);
  return el(isProse ? "pre.lines" : "pre.lines.aligned", { tabIndex: 0 }, text);
}

function branch(key, value, depth) {
  if (!isNested(value)) return el("div", {}, el("span.key", {}, key), view(value, depth));
  const size = isFile(value) ? "" : counted(Object.keys(value).length, isTable(value) ? "row" : Array.isArray(value) ? "item" : "key");
  const details = el("details", {}, el("summary", {}, el("span.key", {}, key), el("span.muted", {}, size)));
  const fill = () => details.childElementCount === 1 && details.append(view(value, depth + 1));
  details.ontoggle = fill;
  details.open = isFile(value) || (depth < 2 && (isTable(value) || Object.keys(value).length <= 20));
  if (details.open) fill();
  return details;
}

// Draws items a hundred at a time, since a result may have a million.
function paged(items, container, draw) {
  const more = el("button");
  let shown = 0;
  more.onclick = () => {
    container.append(...items.slice(shown, (shown += PAGE_ROWS)).map(draw));
    more.textContent = `Show more (${(items.length - shown).toLocaleString()} left)`;
    more.hidden = shown >= items.length;
  };
  more.onclick();
  return el("div", {}, container, more);
}

function downloadButton({ res_key: key, filename }) {
  const button = el("button", {}, `Download ${filename}`);
  button.onclick = () => api.download(key).then((blob) => saveAs(blob, filename), (error) => (button.textContent = error.message));
  return button;
}

// Gives an image an address. An SVG gets no blob URL: opened from that, it would run scripts as this page.
async function addressOf(blob, type) {
  if (type === SVG) return `data:${SVG},${encodeURIComponent(await blob.text())}`;
  return URL.createObjectURL(new Blob([blob], { type }));
}

function fileView(file) {
  const { res_key: key, filename, mime_type: type, size } = file;
  const note = el("span.muted", {}, `${size?.toLocaleString() ?? "?"} bytes`);
  const image = IMAGE_TYPES.includes(type) && el("img", { alt: filename, onload: () => URL.revokeObjectURL(image.src) });
  const show = async (blob) => (image.src = await addressOf(blob, type));
  if (image) api.download(key).then(show, (error) => (note.textContent = error.message));
  const frame = type === "text/html" && el("iframe", { title: filename, sandbox: "allow-scripts", src: `/frame?${new URLSearchParams({ key })}` });
  return el("div.stack", {}, image, frame, el("div.row", {}, downloadButton(file), note));
}
