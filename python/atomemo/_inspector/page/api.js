// The inspector's server.
import { parseJson } from "/dom.js";

const token = new URLSearchParams(location.search).get("token");

async function send(path, query, body) {
  const headers = { "X-Inspector-Token": token };
  const response = await fetch(`/api/${path}?${new URLSearchParams(query)}`, { method: "POST", headers, body });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

const json = async (sending) => parseJson(await (await sending).text());

export const ask = (path, request = {}) => json(send(path, {}, JSON.stringify(request)));
export const upload = (file) => json(send("upload", { name: file.name, type: file.type }, file));
export const rowsOf = (file) => json(send("rows", {}, file));
export const download = async (key) => (await send("download", { key })).blob();

// Sends an event to the plugin. Never rejects: a lost connection is one more kind of error to show.
export const call = (event, payload) =>
  ask("call", { event, payload }).catch((error) => ({ error: { code: "inspector", message: error.message } }));
