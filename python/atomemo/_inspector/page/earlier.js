// The tables, files and saved objects in earlier results, offered as the next call's input.
import { counted, el, isObject } from "/dom.js";
import { isFile, isTable } from "/results.js";

const KEPT_OFFERS = 40;
const OFFERS_OF_ONE_RESULT = 10;
const MAX_DEPTH = 3;
const MAX_SEARCHED_MEMBERS = 100;
const TABLE_FILES = /\.(csv|tsv|xlsx?|ods|parquet|arrow|feather|jsonl?)$/i;
const CHANGED = "earlier-results";
// The newest first. Each is {label, name, kind, value}, and its kind is "rows", "table file", "saved" or "file".
let offers = [];

export const isSaved = (file) => file.mime_type === "application/x-atomemo-saved";

const kindOf = (file) => (isSaved(file) ? "saved" : TABLE_FILES.test(file.filename) ? "table file" : "file");

function* partsOf(value, name, depth) {
  if (isFile(value)) return yield { name, value, kind: kindOf(value), detail: value.filename };
  if (isTable(value)) yield { name, value, kind: "rows", detail: counted(value.length, "row") };
  if (depth === MAX_DEPTH || !(isObject(value) || Array.isArray(value))) return;
  const members = Array.isArray(value) ? [...value.slice(0, MAX_SEARCHED_MEMBERS).entries()] : Object.entries(value).slice(0, MAX_SEARCHED_MEMBERS);
  for (const [key, member] of members) yield* partsOf(member, typeof key === "number" ? `${name}[${key}]` : `${name}.${key}`, depth + 1);
}

export function offerPartsOf(data, tool, time) {
  const parts = [...partsOf(data, tool.name, 0)].slice(0, OFFERS_OF_ONE_RESULT);
  const labelled = parts.map((part) => ({ ...part, label: `${part.name} · ${part.detail} · ${time.toLocaleTimeString()}` }));
  offers = [...labelled, ...offers].slice(0, KEPT_OFFERS);
  for (const chooser of document.querySelectorAll("select.earlier")) chooser.dispatchEvent(new Event(CHANGED));
}

// Makes the list of earlier results. It is hidden while nothing of these kinds is on offer.
export function earlierChooser(kinds, use) {
  const element = el("select.earlier", { "aria-label": "Use an earlier result" });
  let listed;
  const draw = () => {
    listed = offers.filter((offer) => kinds.includes(offer.kind));
    const options = listed.map((offer, index) => el("option", { value: index }, offer.label));
    element.replaceChildren(el("option", { value: "" }, "Use an earlier result…"), ...options);
    element.hidden = !listed.length;
  };
  element.addEventListener(CHANGED, draw);
  element.onchange = () => element.value && use(listed[element.value]);
  draw();
  return element;
}
