// A credential's form, its test and its OAuth2 flow.
import * as api from "/api.js";
import { byId, el } from "/dom.js";
import { blameFields, group } from "/fields.js";
import { outcomeView } from "/results.js";

// Their only home: closing or reloading the page forgets them.
export const credentials = new Map();

const REDIRECT_URI = `${location.origin}/oauth2/callback`;
const failure = (message) => ({ error: { code: "oauth2", message } });
const starred = (values) => Object.fromEntries(Object.entries(values).map(([key, value]) => [key, typeof value === "string" ? "***" : value]));

const looksLikeRefusal = (data) => [data, data?.valid, data?.ok, data?.success].includes(false);
const tell = (message) => byId("result").replaceChildren(el("p.value", {}, message));

function withoutCheck(credential, { access_token: token, expires_at: expiry }) {
  if (!credential.oauth2) return "This credential has no check. Give it an authenticate method to test it.";
  if (!token) return "It is not connected yet. Press Connect.";
  if (!expiry) return "It is connected.";
  const moment = new Date(expiry * 1000);
  return `It is connected, and the token ${moment > new Date() ? "expires" : "has expired"} at ${moment.toLocaleString()}.`;
}

export function credentialView(credential) {
  const body = el("div");
  let fields;
  const draw = () => {
    fields = group(credential.parameters, credentials.get(credential.name), {});
    body.replaceChildren(fields.element);
  };
  const ask = (event, more) => api.call(event, { credential_name: credential.name, credential: fields.get(), ...more });
  const show = (outcome) => {
    blameFields(fields, outcome.error?.code === "sdk:invalid_parameter" ? outcome.error.message : undefined);
    byId("result").replaceChildren(outcomeView(outcome));
  };
  const keepTokens = (outcome) => {
    if (outcome.error) return show(outcome);
    credentials.set(credential.name, { ...fields.get(), ...outcome.data.parameters_patch });
    draw();
    show({ ...outcome, data: starred(outcome.data.parameters_patch) });
  };

  const connect = async () => {
    if (credential.oauth2_grant_type === "client_credentials") return keepTokens(await ask("oauth2_get_token"));
    const { state } = await api.ask("oauth2/begin");
    const built = await ask("oauth2_build_authorize_url", { redirect_uri: REDIRECT_URI, state });
    if (built.error) return show(built);
    if (!/^https?:\/\//i.test(built.data.url)) return show(failure("The authorize URL must start with https:// or http://."));
    const link = el("a", { href: built.data.url, target: "_blank", rel: "noopener noreferrer" }, "the provider's page");
    byId("result").replaceChildren(el("p", {}, "Waiting for you to agree on ", link, "…"));
    link.click();
    const { code, error, error_description: reason } = await api.ask("oauth2/await", { state });
    keepTokens(code ? await ask("oauth2_get_token", { code, redirect_uri: REDIRECT_URI }) : failure(reason ?? error ?? "No code came back."));
  };
  const oauth2 = credential.oauth2 && [
    el("button", { onclick: () => connect().catch((error) => show(failure(error.message))) }, "Connect"),
    el("button", { onclick: async () => keepTokens(await ask("oauth2_refresh_token")) }, "Refresh token"),
  ];

  const redirect = credential.oauth2 && credential.oauth2_grant_type !== "client_credentials" ? ` The redirect URI is ${REDIRECT_URI}.` : "";
  const note = el("p.hint", {}, `These values stay in this page's memory, and go to the tools that use them.${redirect}`);
  const form = el("form", { noValidate: true }, body, note, el("div.row.actions", {}, el("button.primary", { type: "submit" }, "Test"), oauth2));
  form.oninput = () => credentials.set(credential.name, fields.get());
  form.onsubmit = async (event) => {
    event.preventDefault();
    const outcome = await ask("credential_auth_spec", { extra: {} });
    if (outcome.error?.code === "sdk:method_not_supported") return tell(withoutCheck(credential, fields.get()));
    if (looksLikeRefusal(outcome.data)) outcome.warning = "The check returned False, and the Hub takes any answer as success. Raise ToolError to refuse.";
    if (outcome.data?.api_key) outcome.data = { ...outcome.data, api_key: "***", headers: starred(outcome.data.headers ?? {}) };
    show(outcome);
  };
  draw();
  return form;
}
