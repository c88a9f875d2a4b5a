// Controls for single values. Each is {element, get}; `get` gives undefined for what is left empty.
import * as api from "/api.js";
import { el, jsonOrText, newId, parseJson, pretty, text } from "/dom.js";
import { earlierChooser } from "/earlier.js";

export const changed = (element) => element.dispatchEvent(new Event("input", { bubbles: true }));

function common({ ui }) {
  return { placeholder: text(ui?.placeholder), disabled: ui?.disabled, readOnly: ui?.readonly, autocomplete: "off" };
}

export function optionsOf(property) {
  const options = property.ui?.options ?? (property.enum ?? property.items?.enum)?.map((value) => ({ value }));
  return options?.map((option) => ({ value: option.value, label: text(option.label ?? String(option.value)) }));
}

export function select(options, value, allowsEmpty) {
  const entries = options.map((option, index) => el("option", { value: index }, option.label));
  const element = el("select", {}, allowsEmpty && el("option", { value: "" }, "—"), entries);
  const chosen = options.findIndex((option) => option.value === value);
  if (chosen >= 0) element.value = chosen;
  return { element, get: () => options[element.value]?.value };
}

export function choices(options, value, type) {
  const name = newId();
  const isChosen = (option) => [value].flat().includes(option.value);
  const boxes = options.map((option) => el("input", { type, name, checked: isChosen(option) }));
  const labels = options.map((option, index) => el("label.choice", {}, boxes[index], option.label));
  const chosen = () => options.filter((_, index) => boxes[index].checked).map((option) => option.value);
  const get = () => (type === "radio" ? chosen()[0] : chosen().length ? chosen() : undefined);
  return { element: el("div.row", { role: "group" }, labels), get };
}

const DATE_INPUTS = { date: "date", "date-time": "datetime-local", time: "time" };
const exampleFor = (property, otherwise = "") => (property.example === undefined ? otherwise : JSON.stringify(property.example));

// Makes the input for a date or a time. The browser's control has no offset and no microseconds, so a value with those stays text.
function moment(property, value) {
  const element = el("input", { type: DATE_INPUTS[property.format], ...common(property), value });
  if (value && !element.value) Object.assign(element, { type: "text", value });
  return { element, get: () => element.value || undefined };
}

export function string(property, value) {
  const component = property.ui?.component;
  const isSecret = property.type === "encrypted_string" || property.ui?.sensitive;
  const shown = { ...common(property), value: typeof value === "object" && value ? pretty(value) : value };
  let element = el("input", { type: isSecret ? "password" : "text", ...shown });
  if (DATE_INPUTS[property.format] && !isSecret) return moment(property, value);
  if (component === "textarea") element = el("textarea", { rows: 3, ...shown });
  if (component === "code-editor") element = el("textarea.code", { rows: 5, spellcheck: false, ...shown, placeholder: shown.placeholder || exampleFor(property) });
  const get = () => element.value || undefined;
  if (component !== "color-picker") return { element, get };
  const oninput = (event) => (element.value = event.target.value);
  return { element: el("div.row", {}, element, el("input", { type: "color", "aria-label": "Colour", oninput })), get };
}

export function number(property, value) {
  const limits = { min: property.minimum, max: property.maximum, step: property.ui?.step ?? "any" };
  const element = el("input", { type: "number", ...common(property), ...limits, value: value?.rawJSON ?? value });
  const get = () => (/^-?[1-9]\d*$/.test(element.value) ? parseJson(element.value) : element.value ? Number(element.value) : undefined);
  if (property.ui?.component !== "slider") return { element, get };
  const step = property.ui.step ?? (property.type === "integer" ? 1 : "any");
  const slider = el("input", { type: "range", "aria-label": "Slider", ...limits, step, value });
  slider.oninput = () => (element.value = slider.value);
  element.oninput = () => (slider.value = element.value);
  return { element: el("div.row", {}, element, slider), get };
}

export function boolean(property, value) {
  const role = property.ui?.component === "checkbox" ? undefined : "switch";
  const element = el("input", { type: "checkbox", role, checked: value === true, disabled: property.ui?.disabled });
  let isSet = typeof value === "boolean" || property.required;
  element.oninput = () => (isSet = true);
  return { element, get: () => (isSet ? element.checked : undefined) };
}

// Makes an editor for JSON. Text that is not JSON is sent as it is, so that the refusal shows beside the field.
export function json(property, value, example = '{"key": "value"}') {
  const shown = value === undefined ? "" : typeof value === "string" ? value : pretty(value);
  const placeholder = text(property.ui?.placeholder) || exampleFor(property, example);
  const element = el("textarea.code", { rows: 4, spellcheck: false, ...common(property), placeholder, value: shown });
  const get = () => (element.value.trim() ? (property.decoder === "json" ? element.value.trim() : jsonOrText(element.value)) : undefined);
  return { element, get };
}

// Makes the controls that take a file.
// `useFile` takes a file, and `useEarlier` an earlier result of one of the `kinds`. Each resolves to what the note
// should say. A file that is dropped on the element counts too.
function fileTaker({ label, useFile, useEarlier, kinds, note, before }) {
  const chooser = el("input", { type: "file", "aria-label": label });
  const read = (use, source) => {
    note.textContent = source ? "Reading…" : "";
    const failed = (error) => `${source.name} ${error.message}`;
    chooser.pending = use(source).catch(failed).then((message) => {
      note.textContent = message;
      changed(chooser);
    });
  };
  const earlier = earlierChooser(kinds, (offer) => {
    chooser.value = "";
    read(useEarlier, offer);
  });
  const take = (file) => {
    earlier.value = "";
    read(useFile, file);
  };
  chooser.onchange = () => take(chooser.files[0]);
  const element = el("div.stack", {}, before, el("div.row", {}, chooser, note), earlier);
  element.addEventListener("dragover", (event) => event.preventDefault());
  element.addEventListener("drop", (event) => {
    if (!event.dataTransfer.files.length) return;
    event.preventDefault();
    chooser.files = event.dataTransfer.files;
    take(chooser.files[0]);
  });
  return { element, take };
}

export const uploadsIn = (form) => Promise.all([...form.querySelectorAll("input[type=file]")].map((each) => each.pending));

const MAX_EDITED_ROWS = 2000;

export function table(property, value) {
  // A text box grows slow with many rows, so those are held beside it until the user types.
  let held = Array.isArray(value) && value.length > MAX_EDITED_ROWS ? value : undefined;
  const rows = json(property, held ? undefined : value, '[{"name": "a", "count": 1}]');
  const note = el("span.muted", {}, held ? `${held.length} rows` : "Or paste or drop a CSV.");
  const fill = (loaded) => {
    held = loaded.length > MAX_EDITED_ROWS ? loaded : undefined;
    rows.element.value = held ? "" : `[\n${loaded.map((row) => JSON.stringify(row)).join(",\n")}\n]`;
    return `${loaded.length} rows`;
  };
  const useFile = async (file) => {
    if (!file) return "";
    const { rows: loaded, found } = await api.rowsOf(file);
    return `${fill(loaded)}, read as ${found}`;
  };
  const useEarlier = async ({ kind, value: earlier, name }) =>
    kind === "rows" ? `${fill(earlier)} of ${name}` : useFile(await api.download(earlier.res_key));
  const kinds = ["rows", "table file"];
  const { element, take } = fileTaker({ label: "Load rows", useFile, useEarlier, kinds, note, before: rows.element });
  rows.element.addEventListener("input", () => {
    if (held) note.textContent = "";
    held = undefined;
  });
  rows.element.addEventListener("paste", (event) => {
    const pasted = event.clipboardData.getData("text/plain");
    if (!pasted.trim().includes("\n") || /^\s*([[{]|"[^"]*"\s*:)/.test(pasted)) return;
    event.preventDefault();
    take(new File([pasted], "The pasted text"));
  });
  return { element, get: () => held ?? rows.get() };
}

const KINDS_FOR = { saved: ["saved"], table: ["rows", "table file"] };

export function file(property, value) {
  const note = el("span.muted", {}, value?.filename && `Using ${value.filename}`);
  const useFile = async (chosen) => {
    value = undefined;
    value = chosen && (await api.upload(chosen));
    return value ? `${value.size.toLocaleString()} bytes` : "";
  };
  const useEarlier = async ({ kind, value: earlier, name }) => {
    value = undefined;
    value = kind === "rows" ? await api.upload(new File([JSON.stringify(earlier)], `${name}.json`)) : earlier;
    return `Using ${value.filename}`;
  };
  const kinds = KINDS_FOR[property.holds] ?? ["file", "table file", "saved"];
  return { element: fileTaker({ useFile, useEarlier, kinds, note }).element, get: () => value };
}
