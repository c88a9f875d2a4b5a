// The page's frame: the list of features, the plugin's state and the logs.
import * as api from "/api.js";
import { showProgress } from "/calls.js";
import { credentialView } from "/credential.js";
import { byId, el, language, text } from "/dom.js";
import { outcomeView } from "/results.js";
import { withSchemas } from "/schemas.js";
import { toolView } from "/tool.js";

const KEPT_LOG_LINES = 2000;
const RETRY_MS = 1000;
const KINDS = { tool: "Tools", credential: "Credentials", model: "Models" };
const VIEWS = { tool: toolView, credential: credentialView, model: modelView };
let plugin;

function modelView({ name, display_name, description, icon, ...facts }) {
  return outcomeView({ data: facts }).querySelector(".value");
}

const addressOf = (kind, feature) => `#${kind}/${encodeURIComponent(feature.name)}`;
// An icon may also be a URL, which an offline page cannot show.
const iconOf = ({ icon }) => el("span.icon", { "aria-hidden": "true" }, [...icon].length <= 8 && !/\w{2}/.test(icon) ? icon : "◆");

function chosen() {
  const all = Object.keys(KINDS).flatMap((kind) => plugin[`${kind}s`].map((feature) => ({ kind, feature })));
  return all.find(({ kind, feature }) => addressOf(kind, feature) === location.hash) ?? all[0];
}

function drawList() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const isFound = (each) => words.every((word) => `${each.name} ${text(each.display_name)} ${text(each.description)}`.toLowerCase().includes(word));
  const current = chosen()?.feature;
  const sections = Object.entries(KINDS).flatMap(([kind, title]) => {
    const links = plugin[`${kind}s`].filter(isFound).map((each) =>
      el("a", { href: addressOf(kind, each), "aria-current": each === current ? "page" : undefined }, iconOf(each), text(each.display_name)),
    );
    return links.length ? [el("h2", {}, title), ...links] : [];
  });
  byId("features").replaceChildren(...(sections.length ? sections : [el("p.muted", {}, "Nothing was found.")]));
}

function draw() {
  if (!plugin) return;
  document.title = `${text(plugin.display_name)} · atomemo`;
  byId("title").replaceChildren(iconOf(plugin), text(plugin.display_name));
  byId("version").textContent = plugin.version;
  byId("locale").replaceChildren(...plugin.locales.map((locale) => el("option", { selected: locale === language.locale }, locale)));
  byId("locale").hidden = plugin.locales.length < 2;
  drawList();
  const { kind, feature } = chosen() ?? {};
  if (!feature) return byId("feature").replaceChildren(el("p.muted", {}, "Add a function with @plugin.tool, and save."));
  const heading = el("h2", { tabIndex: -1 }, text(feature.display_name), el("code", {}, feature.name));
  byId("feature").replaceChildren(heading, el("p.description", {}, text(feature.description)), VIEWS[kind](feature));
}

function showStatus(status, error) {
  Object.assign(byId("status"), { textContent: status, className: `pill ${status}` });
  byId("failure").hidden = !error;
  byId("failure").querySelector("pre").textContent = error;
}

function appendLogs(lines) {
  const logs = byId("logs");
  const isAtEnd = logs.scrollTop + logs.clientHeight >= logs.scrollHeight - 8;
  logs.append(...lines.map((line) => `${line}\n`));
  while (logs.childNodes.length > KEPT_LOG_LINES) logs.firstChild.remove();
  if (isAtEnd) logs.scrollTop = logs.scrollHeight;
}

const pause = () => new Promise((resolve) => setTimeout(resolve, RETRY_MS));

async function follow() {
  let seen = {};
  for (;;) {
    let state;
    try {
      state = await api.ask("state", seen);
    } catch {
      showStatus("offline", "");
      await pause();
      continue;
    }
    seen = { revision: state.revision, loads: state.plugin?.loads ?? seen.loads };
    if (state.plugin) {
      plugin = withSchemas(state.plugin);
      draw();
    }
    showProgress(state.progress);
    showStatus(state.status, state.error);
    appendLogs(state.logs);
    if (state.is_outdated) await pause();
  }
}

addEventListener("hashchange", () => {
  draw();
  byId("result").replaceChildren();
  byId("feature").querySelector("h2")?.focus();
});
addEventListener("keydown", (event) => {
  const isSearch = event.key === "/" && !event.target.matches("input, textarea, select");
  const isRun = event.key === "Enter" && (event.ctrlKey || event.metaKey);
  if (isSearch) byId("search").focus();
  if (isRun && !event.repeat) byId("feature").querySelector("form")?.requestSubmit();
  if (isSearch || isRun) event.preventDefault();
});
byId("search").oninput = () => plugin && drawList();
byId("search").addEventListener("keydown", (event) => {
  if (event.key === "Enter") byId("features").querySelector("a")?.click();
});
byId("locale").onchange = (event) => {
  language.locale = event.target.value;
  draw();
};
byId("theme").onclick = () => {
  const { style } = document.documentElement;
  const isDark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = isDark ? "light" : "dark";
};
follow();
