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

// Integers beyond 2^53 keep their digits where the browser can do that.
export function parseJson(source) {
  return JSON.parse(source, (_, value, context) =>
    typeof value === "number" && !Number.isSafeInteger(value) && /^-?\d+$/.test(context?.source ?? "")
      ? JSON.rawJSON(context.source)
      : value,
  );
}

export const pretty = (value) => JSON.stringify(value, null, 2);

export function copyButton(label, getText) {
  const button = el("button.quiet", {}, label);
  button.onclick = async () => {
    await navigator.clipboard.writeText(getText());
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = label), 1200);
  };
  return button;
}
