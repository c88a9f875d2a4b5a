// A call from the history as a pytest test, or as a command for `atomemo serve`. No secret goes into either.
import * as api from "/api.js";
import { isObject, jsonOrText, mapValues } from "/dom.js";
import { isSaved } from "/earlier.js";
import { isFile } from "/results.js";

const MAX_EXPECTED_CHARACTERS = 2000;
const MAX_EMBEDDED_BYTES = 256_000;
const SECRET = "…";
const SERVER = "http://127.0.0.1:8000";

// Returns the value as a caller who is not the form would give it.
function plain(property, value) {
  if (!property || value === null || value === undefined) return value;
  if (property.type === "encrypted_string" || property.ui?.sensitive) return SECRET;
  if (property.type === "credential_id") return undefined;
  if (property.decoder === "json" && typeof value === "string") value = jsonOrText(value);
  if (Array.isArray(value)) return value.map((item) => plain(property.items, item));
  if (!isObject(value)) return value;
  if (value.__type__) return value.__type__.startsWith("resource_") ? value.value : value;
  const named = [property, ...(property.any_of ?? [])].flatMap((each) => each.properties ?? []);
  return mapValues(value, (item, key) => plain(named.find((each) => each.name === key) ?? property.additional_properties, item));
}

export const plainParameters = ({ tool, parameters }) => plain({ properties: tool.parameters }, parameters);
const definedEntries = (object) => Object.entries(object).filter(([, value]) => value !== undefined);

function filesIn(value) {
  if (isFile(value)) return [value];
  return isObject(value) || Array.isArray(value) ? Object.values(value).flatMap(filesIn) : [];
}

// Writes a value as Python code. `fileAs` gives the code for a file.
function python(value, fileAs) {
  const inner = (item) => python(item, fileAs);
  if (value === null || value === undefined) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (Array.isArray(value)) return `[${value.map(inner).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  if (isFile(value)) return fileAs(value);
  return `{${definedEntries(value).map(([key, item]) => `${inner(key)}: ${inner(item)}`).join(", ")}}`;
}

// A browser does not tell a file's path, so a small one goes into the test whole.
// Writes the code that makes a file. A test hub has keys of its own, so a saved object must be made anew there.
async function codeForFile(file) {
  const { res_key: key, filename, size } = file;
  if (isSaved(file)) return `File.from_object(..., ${python(filename)})`;
  if (size > MAX_EMBEDDED_BYTES) return `File.from_path(${python(filename)})`;
  const bytes = new Uint8Array(await (await api.download(key)).arrayBuffer());
  const escaped = (byte) => (byte === 10 ? "\\n" : byte < 32 || byte > 126 || byte === 34 || byte === 92 ? `\\x${byte.toString(16).padStart(2, "0")}` : String.fromCharCode(byte));
  return `File.from_bytes(b"${Array.from(bytes, escaped).join("")}", ${python(filename)})`;
}

function checkOf(invoke, { data, error }) {
  if (error) return ["with pytest.raises(ToolError) as failure:", `    ${invoke}`, `assert failure.value.code == ${python(error.code)}`];
  const expected = python(data, () => "ANY");
  if (isFile(data)) return [`assert ${invoke}["filename"] == ${python(data.filename)}`];
  if (expected.length <= MAX_EXPECTED_CHARACTERS) return [`assert ${invoke} == ${expected}`];
  return [`assert len(${invoke}) == ${isObject(data) ? Object.keys(data).length : [...data].length}`];
}

export async function asTest(call, outcome) {
  const { tool, credentials, modelReply } = call;
  const parameters = plainParameters(call);
  const files = filesIn(parameters);
  const codes = await Promise.all(files.map(codeForFile));
  const blanks = mapValues(credentials, (values) => mapValues(values, () => SECRET));
  const hasCredentials = Object.keys(credentials).length > 0;
  const check = checkOf(`hub.invoke(${python(tool.name)}, parameters${hasCredentials ? ", credentials" : ""})`, outcome);
  const names = [files.length && "File", outcome.error && "ToolError"].filter(Boolean);
  const lines = [
    filesIn(outcome.data).length > 0 && check[0].includes("ANY") && "from unittest.mock import ANY\n",
    Boolean(outcome.error) && "import pytest",
    names.length > 0 && `from atomemo import ${names.join(", ")}`,
    "from atomemo.testing import SyncHub\n\n",
    `def test_${tool.name.replace(/\W/g, "_")}():`,
    `    parameters = ${python(parameters, (file) => codes[files.indexOf(file)])}`,
    hasCredentials && `    credentials = ${python(blanks)}  # Fill these in.`,
    `    with SyncHub(${python(tool.target)}${modelReply === null ? "" : `, llm=lambda request: ${python(modelReply)}`}) as hub:`,
    ...check.map((line) => `        ${line}`),
  ];
  return `${lines.filter(Boolean).join("\n")}\n`;
}

const shell = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function formOptions(name, value) {
  const files = [value].flat();
  if (files.length && files.every(isFile)) return files.map((file) => `--form ${shell(`${name}=@"${file.filename.replace(/["\\]/g, "\\$&")}"`)}`);
  return [`--form-string ${shell(`${name}=${typeof value === "string" ? value : withAddresses(value)}`)}`];
}

// A form can upload only a parameter of its own. A file deeper down must be given by its URL.
export const withAddresses = (value) => JSON.stringify(value, (_, each) => (isFile(each) ? `URL of ${each.filename}` : each));

// Writes a call as a curl command. Credentials are the server's own, from its environment.
export function asCurl(call) {
  const parameters = plainParameters(call);
  const body = filesIn(parameters).length
    ? definedEntries(parameters).filter(([, value]) => value !== null).flatMap(([name, value]) => formOptions(name, value))
    : ["--header 'Content-Type: application/json'", `--data-raw ${shell(JSON.stringify(parameters))}`];
  return [`curl ${SERVER}/tools/${call.tool.name}`, '--header "Authorization: Bearer $ATOMEMO_API_TOKEN"', ...body].join(" \\\n  ");
}
