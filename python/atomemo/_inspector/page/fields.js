// A form from a list of properties. `env` has the plugin's definition and `ask`, for pickers.
import { isShown } from "/display.js";
import { el, isObject, newId, text } from "/dom.js";
import * as inputs from "/inputs.js";
import * as pickers from "/pickers.js";

const hasEntries = (value) => Object.keys(value).length > 0;

export function group(properties, values, env) {
  const fields = properties.map((property) => field(property, values?.[property.name], env));
  const element = el("div.fields", {}, fields.map((each) => each.element));
  const valuesOf = (some) => Object.fromEntries(some.map((each) => [each.name, each.get()]).filter(([, v]) => v !== undefined));
  const applyRules = () => {
    const current = properties.some((property) => property.display) ? valuesOf(fields) : {};
    fields.forEach((each, index) => (each.element.hidden = !isShown(properties[index], current)));
  };
  element.addEventListener("input", applyRules);
  applyRules();
  const isSent = (each, index) => !each.element.hidden || properties[index].ui?.display_none;
  return { element, get: () => valuesOf(fields.filter(isSent)), child: (name) => fields.find((each) => each.name === name) };
}

export function field(property, value, env, label = text(property.display_name) || property.name) {
  const control = controlFor(property, value ?? property.default ?? undefined, env);
  const hint = text(property.ui?.hint);
  const note = el("p.problem", { id: newId(), hidden: true });
  const input = control.child ? null : [control.element, ...control.element.querySelectorAll("*")].find((each) => each.matches("input, select, textarea"));
  if (input) input.id = newId();
  input?.setAttribute("aria-describedby", note.id);
  if (property.required) input?.setAttribute("aria-required", "true");
  const title = el(control.child ? "legend" : property.required ? "label.required" : "label", { htmlFor: input?.id }, label);
  const element = el(control.child ? "fieldset.field" : "div.field", {}, title, hint && el("p.hint", {}, hint), control.element, note);
  const blame = (problem) => {
    note.textContent = problem;
    note.hidden = false;
    input?.setAttribute("aria-invalid", "true");
  };
  return { ...control, name: property.name, element, blame };
}

// Shows each "path: problem" line of an error beside its field.
export function blameFields(form, message) {
  form.element.querySelectorAll(".problem").forEach((note) => (note.hidden = true));
  form.element.querySelectorAll("[aria-invalid]").forEach((input) => input.removeAttribute("aria-invalid"));
  for (const line of message?.split("\n").slice(1) ?? []) {
    const [path, ...problem] = line.split(": ");
    const steps = path.split(/[.[\]]+/).filter(Boolean);
    let target = form;
    while (steps.length && target.child?.(steps[0])) target = target.child(steps.shift());
    target.blame?.([...(steps.length ? [steps.join(".")] : []), ...problem].join(": "));
  }
}

function controlFor(property, value, env) {
  const { type, constant, ui } = property;
  if (constant !== undefined && constant !== null) {
    return { element: el("input", { readOnly: true, value: isObject(constant) ? JSON.stringify(constant) : constant }), get: () => constant };
  }
  const options = inputs.optionsOf(property);
  if (options && type === "array") return inputs.choices(options, value, "checkbox");
  if (options && ui?.component === "radio-group") return inputs.choices(options, value, "radio");
  if (options) return inputs.select(options, value, value === undefined || !property.required);
  const builders = {
    string: inputs.string,
    encrypted_string: inputs.string,
    number: inputs.number,
    integer: inputs.number,
    boolean: inputs.boolean,
    file_ref: inputs.file,
    array,
    object,
    discriminated_union: union,
    credential_id: pickers.credential,
    resource_locator: pickers.locator,
    resource_mapper: (...given) => pickers.mapper(...given, group),
    llm_config: modelConfig,
  };
  return builders[type](property, value, env);
}

const isFreeObject = (property) => property.type === "object" && !property.properties?.length && !property.additional_properties;

function object(property, value, env) {
  if (isFreeObject(property)) return inputs.json(property, value);
  if (property.decoder === "json") return inputs.json(property, value);
  const named = group(property.properties, isObject(value) ? value : {}, env);
  const isNamed = (key) => property.properties.some((each) => each.name === key);
  const others = Object.entries(isObject(value) ? value : {}).filter(([key]) => !isNamed(key));
  const rest = property.additional_properties && list(others, ([key, item] = []) => entry(property, key, item, env));
  let isTouched = property.required || value !== undefined || !property.properties.some((each) => each.required);
  const element = el("div.stack", { oninput: () => (isTouched = true) }, named.element, rest?.element);
  const get = () => {
    const values = { ...Object.fromEntries(rest?.get() ?? []), ...named.get() };
    return property.required || (isTouched && hasEntries(values)) ? values : undefined;
  };
  return { element, get, child: named.child };
}

function entry(property, key, value, env) {
  const name = field({ type: "string" }, key, env, "Key");
  const item = field({ ...property.additional_properties, required: true }, value, env, "Value");
  return { element: el("div.fields", {}, name.element, item.element), get: () => name.get() && [name.get(), item.get() ?? null] };
}

function array(property, value, env) {
  if (isFreeObject(property.items)) return inputs.table(property, value);
  const item = { ...property.items, required: true };
  const items = list(Array.isArray(value) ? value : [], (each) => field(item, each, env, text(item.display_name) || "Item"));
  return { ...items, get: () => (items.get().length || property.required ? items.get() : undefined) };
}

function list(values, build) {
  const items = [];
  const rows = el("div.stack");
  const add = (value) => {
    const item = build(value);
    const row = el("div.item", {}, item.element);
    const remove = () => {
      items.splice(items.indexOf(item), 1);
      row.remove();
      adder.focus();
      inputs.changed(rows);
    };
    row.append(el("button.quiet", { "aria-label": "Remove", onclick: remove }, "✕"));
    items.push(item);
    rows.append(row);
    return row;
  };
  const adder = el("button", {}, "Add");
  adder.onclick = () => {
    add().querySelector("input, select, textarea")?.focus();
    inputs.changed(rows);
  };
  values.forEach((value) => add(value));
  const get = () => items.map((item) => item.get()).filter((value) => value !== undefined);
  return { element: el("div.stack", {}, rows, el("div", {}, adder)), get, child: (index) => items[index] };
}

function union({ discriminator, any_of: variants }, value, env) {
  const tagOf = (variant) => variant.properties.find((each) => each.name === discriminator).constant;
  const options = variants.map((variant) => ({ value: tagOf(variant), label: text(variant.display_name) || String(tagOf(variant)) }));
  const chooser = inputs.select(options, value?.[discriminator], false);
  chooser.element.setAttribute("aria-label", discriminator);
  const body = el("div");
  let fields;
  const draw = (values) => {
    const variant = variants.find((each) => tagOf(each) === chooser.get());
    fields = group(variant.properties.filter((each) => each.name !== discriminator), values, env);
    body.replaceChildren(fields.element);
  };
  chooser.element.oninput = () => draw({});
  draw(value);
  const get = () => ({ [discriminator]: chooser.get(), ...fields.get() });
  // pydantic's paths name the variant before the field.
  const child = (name) => fields.child(name) ?? (name === String(chooser.get()) ? fields : undefined);
  return { element: el("div.stack", {}, chooser.element, body), get, child };
}

function modelConfig(_, value, env) {
  const names = ["model", "plugin_slug", "version_slug", "credential_instance_id"];
  const properties = [...names.map((name) => ({ name, type: "string" })), { name: "model_params", type: "object" }];
  const standIn = { model: "stand-in", plugin_slug: "stand-in", version_slug: "stand-in__0.1.0" };
  const fields = group(properties, value ?? standIn, env);
  return { ...fields, get: () => (hasEntries(fields.get()) ? { __type__: "llm_config", ...fields.get() } : undefined) };
}
