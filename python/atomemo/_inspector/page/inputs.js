// Controls for single values. Each is {element, get}; `get` gives undefined for what is left empty.
import * as api from "/api.js";
import { el, newId, parseJson, pretty, text } from "/dom.js";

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

export function string(property, value) {
  const component = property.ui?.component;
  const isSecret = property.type === "encrypted_string" || property.ui?.sensitive;
  const shown = { ...common(property), value: typeof value === "object" && value ? pretty(value) : value };
  let element = el("input", { type: isSecret ? "password" : "text", ...shown });
  if (component === "textarea") element = el("textarea", { rows: 3, ...shown });
  if (component === "code-editor") element = el("textarea.code", { rows: 5, spellcheck: false, ...shown });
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

// Text that is not JSON is sent as it is, so that the refusal shows beside the field.
export function json(property, value, example = "JSON") {
  const shown = value === undefined ? "" : typeof value === "string" ? value : pretty(value);
  const placeholder = text(property.ui?.placeholder) || example;
  const element = el("textarea.code", { rows: 4, spellcheck: false, ...common(property), placeholder, value: shown });
  const get = () => {
    if (property.decoder === "json") return element.value.trim() || undefined;
    try {
      return parseJson(element.value);
    } catch {
      return element.value.trim() || undefined;
    }
  };
  return { element, get };
}

function fileChooser(label, use, note) {
  const chooser = el("input", { type: "file", "aria-label": label });
  chooser.onchange = async () => {
    const [file] = chooser.files;
    note.textContent = file ? "Reading…" : "";
    chooser.pending = use(file).then(
      (message) => (note.textContent = message),
      (error) => (note.textContent = `${file.name}: ${error.message}`),
    );
    await chooser.pending;
    changed(chooser);
  };
  return chooser;
}

export const uploadsIn = (form) => Promise.all([...form.querySelectorAll("input[type=file]")].map((each) => each.pending));

export function table(property, value) {
  const rows = json(property, value, '[{"name": "a", "count": 1}]');
  const note = el("span.muted");
  const load = async (file) => {
    if (!file) return "";
    const loaded = await api.rowsOf(file);
    rows.element.value = `[\n${loaded.map((row) => JSON.stringify(row)).join(",\n")}\n]`;
    return `${loaded.length} rows`;
  };
  return { element: el("div.stack", {}, rows.element, el("div.row", {}, fileChooser("Load rows", load, note), note)), get: rows.get };
}

export function file(_, value) {
  const note = el("span.muted", {}, value?.filename && `Using ${value.filename}`);
  const store = async (chosen) => {
    value = undefined;
    value = chosen && (await api.upload(chosen));
    return value ? `${value.size.toLocaleString()} bytes` : "";
  };
  return { element: el("div.row", {}, fileChooser(undefined, store, note), note), get: () => value };
}
