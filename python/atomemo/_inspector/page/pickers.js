// Controls that depend on more than their own value: credentials, locators and mappers.
import { el, isObject, text } from "/dom.js";
import { changed, select } from "/inputs.js";

const SEARCH_DELAY_MS = 200;
const MAPPED_TYPES = ["string", "number", "integer", "boolean", "object"];

export function credential({ credential_name: name }, _, env) {
  const isFilled = () => Object.keys(env.credentials.get(name) ?? {}).length > 0;
  const link = el("a", { href: `#credential/${encodeURIComponent(name)}` }, isFilled() ? `Edit ${name}` : `Fill in ${name}`);
  const state = el(isFilled() ? "span.pill.ready" : "span.pill", {}, isFilled() ? "filled in" : "empty");
  return { element: el("div.row", {}, state, link), get: () => (isFilled() ? `${name}-instance` : undefined) };
}

export function locator(property, given, env) {
  const value = given === undefined || isObject(given) ? given : { mode_name: "list", value: String(given) };
  const modes = property.modes?.length ? property.modes : [{ type: "id" }];
  const labels = { list: "From a list", url: "By URL", id: "By id" };
  const options = modes.map((mode) => ({ value: mode.type, label: text(mode.display_name) || labels[mode.type] }));
  const chooser = select(options, value?.mode_name, false);
  const mode = () => modes.find((each) => each.type === chooser.get());
  let picked = value?.mode_name === "list" ? { value: value.value, label: value.cached_result_label ?? value.value } : undefined;
  const input = el("input", { autocomplete: "off", value: picked?.label ?? value?.value });
  const results = el("div.results");
  let timer;
  let latest = 0;

  const choose = (choice) => {
    latest++;
    picked = choice;
    input.value = choice.label;
    input.focus();
    results.replaceChildren();
    changed(results);
  };
  const search = async (token) => {
    const asked = ++latest;
    const filter = picked ? null : input.value || null;
    const { data, error } = await env.ask("locator_list", { method: mode().search_list_method, filter, pagination_token: token });
    if (asked !== latest) return;
    if (token) results.lastChild.remove();
    else results.replaceChildren();
    results.append(...(data?.results ?? []).map((choice) => el("button.quiet", { onclick: () => choose(choice) }, choice.label)));
    if (!results.childElementCount) results.append(el("p.hint", {}, error?.message ?? "Nothing was found."));
    if (data?.pagination_token) results.append(el("button", { onclick: () => search(data.pagination_token) }, "More"));
  };
  const browse = el("button", { onclick: () => search(null) }, "Browse");
  const showMode = () => {
    browse.hidden = mode().type !== "list";
    input.placeholder = text(mode().placeholder) || (mode().type === "list" ? "Search…" : "");
  };
  input.oninput = () => {
    picked = undefined;
    clearTimeout(timer);
    if (mode().type === "list") timer = setTimeout(() => search(null), SEARCH_DELAY_MS);
  };
  chooser.element.setAttribute("aria-label", "How to choose");
  chooser.element.oninput = () => {
    latest++;
    picked = undefined;
    input.value = "";
    results.replaceChildren();
    showMode();
  };
  showMode();

  const get = () => {
    const isTyped = mode().type === "list" && !picked && modes.some((each) => each.type === "id");
    if (isTyped) return input.value ? { __type__: "resource_locator", mode_name: "id", value: input.value } : undefined;
    const id = mode().type === "list" ? picked?.value : input.value;
    const cached = { cached_result_label: picked?.label ?? null, cached_result_url: picked?.url ?? null };
    return id ? { __type__: "resource_locator", mode_name: mode().type, value: id, ...cached } : undefined;
  };
  return { element: el("div.stack", {}, el("div.row.tight", {}, input, browse, chooser.element), results), get };
}

export function mapper(property, value, env, group) {
  const body = el("div");
  let values = isObject(value?.value) ? value.value : undefined;
  let fields;
  let latest = 0;
  const load = async () => {
    const asked = ++latest;
    const { data, error } = await env.ask("resource_mapping", { method: property.mapping_method });
    if (asked !== latest) return;
    values = fields?.get() ?? values;
    const typeOf = ({ type }) => (MAPPED_TYPES.includes(type) ? type : type === "array" ? "object" : "string");
    const properties = (data?.fields ?? []).map((each) => ({ ...each, name: each.id, type: typeOf(each) }));
    fields = properties.length ? group(properties, values, env) : undefined;
    const notice = error?.message ?? (text(data?.empty_fields_notice) || "There are no fields.");
    body.replaceChildren(fields?.element ?? el("p.hint", {}, notice));
  };
  env.onChange(property.depends_on ?? [], load);
  const get = () => {
    const mapped = fields?.get() ?? values;
    return mapped && { __type__: "resource_mapper", mapping_mode: "manual", value: mapped };
  };
  const element = el("div.stack", {}, body, el("div", {}, el("button", { onclick: load }, "Load fields")));
  return { element, get, child: (name) => fields?.child(name) };
}
