// Every element is made here, and a string always becomes a text node: nothing from a plugin is parsed as HTML.

export function el(tag, properties = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.className = classes.join(" ");
  if (name === "button") element.type = "button";
  for (const [key, value] of Object.entries(properties)) {
    if (value === undefined || value === null) continue;
    if (key.includes("-") || key === "role") element.setAttribute(key, value);
    else element[key] = value;
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

export const byId = (id) => document.getElementById(id);

let lastId = 0;
export const newId = () => `control-${++lastId}`;

export const language = { locale: "en_US" };

export function text(localized) {
  if (localized === null || localized === undefined) return "";
  return typeof localized === "object" ? (localized[language.locale.replace("-", "_")] ?? localized.en_US ?? "") : String(localized);
}

export const isObject = (value) =>
  typeof value === "object" && value !== null && !Array.isArray(value) && !JSON.isRawJSON?.(value);

const HAS_NUMBER_KEY = /"\d+"\s*:/;
const STRINGS = /"(?:[^"\\]|\\.)*"(\s*:)?/g;
const KEY_MARK = "\0key";

// Returns an object whose keys keep their order. An object puts keys such as "2024" first and sorts them. Marked, they keep their place,
// and a proxy keeps that order.
function inOrder(marked) {
  const entries = Object.entries(marked).map(([key, value]) => [key.replace(KEY_MARK, ""), value]);
  const keys = entries.map(([key]) => key);
  const ownKeys = (target) => [...new Set([...keys.filter((key) => key in target), ...Reflect.ownKeys(target)])];
  return new Proxy(Object.fromEntries(entries), { ownKeys });
}

// Parses JSON. Integers beyond 2^53 keep their digits where the browser can do that.
export function parseJson(source) {
  const hasNumberKeys = HAS_NUMBER_KEY.test(source);
  const mark = (string, colon) => (colon && /^"\d+"/.test(string) ? `"\\u0000key${string.slice(1)}` : string);
  return JSON.parse(hasNumberKeys ? source.replace(STRINGS, mark) : source, (_, value, context) => {
    if (hasNumberKeys && isObject(value)) return inOrder(value);
    const isLong = typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "");
    return isLong ? JSON.rawJSON(context.source) : value;
  });
}

export function jsonOrText(source) {
  try {
    return parseJson(source);
  } catch {
    return source;
  }
}

export const mapValues = (object, change) => inOrder(Object.fromEntries(Object.entries(object).map(([key, value]) => [KEY_MARK + key, change(value, key)])));

export function saveAs(blob, filename) {
  const href = URL.createObjectURL(new Blob([blob], { type: "application/octet-stream" }));
  el("a", { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const counted = (count, noun) => `${count.toLocaleString()} ${noun}${count === 1 ? "" : "s"}`;

export const pretty = (value) => JSON.stringify(value, null, 2);

export function copyButton(label, getText) {
  const button = el("button.quiet", {}, label);
  button.onclick = async () => {
    const copy = await getText();
    if (copy === undefined) return;
    await navigator.clipboard.writeText(copy);
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = label), 1200);
  };
  return button;
}
