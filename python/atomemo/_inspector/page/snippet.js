// A call from the history as a pytest test. No secret goes into it.
import { isObject } from "/dom.js";

const MAX_EXPECTED_CHARACTERS = 2000;
const SECRET = "…";

function python(value) {
  if (value === null || value === undefined) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (Array.isArray(value)) return `[${value.map(python).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  if (value.__type__ === "file_ref") return `File.from_path(${python(value.filename)})`;
  return `{${Object.entries(value).map(([key, item]) => `${python(key)}: ${python(item)}`).join(", ")}}`;
}

function withoutSecrets(property, value) {
  if (!property || value === null || value === undefined) return value;
  if (property.type === "encrypted_string" || property.ui?.sensitive) return SECRET;
  if (Array.isArray(value)) return value.map((item) => withoutSecrets(property.items, item));
  if (!isObject(value) || value.__type__) return value;
  const named = [property, ...(property.any_of ?? [])].flatMap((each) => each.properties ?? []);
  const childOf = (key) => named.find((each) => each.name === key) ?? property.additional_properties;
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, withoutSecrets(childOf(key), item)]));
}

export function asTest({ tool, parameters, credentials, outcome }) {
  const blank = (values) => Object.fromEntries(Object.keys(values).map((key) => [key, SECRET]));
  const given = [tool.name, withoutSecrets({ properties: tool.parameters }, parameters)];
  if (Object.keys(credentials).length) given.push(Object.fromEntries(Object.entries(credentials).map(([name, values]) => [name, blank(values)])));
  const call = `hub.invoke(${given.map(python).join(", ")})`;
  const expected = python(outcome.data);
  const isComparable = expected.length <= MAX_EXPECTED_CHARACTERS && !expected.includes("File.from_path");
  const check = outcome.error
    ? ["with pytest.raises(ToolError) as failure:", "    asyncio.run(call())", `assert failure.value.code == ${python(outcome.error.code)}`]
    : [isComparable ? `assert asyncio.run(call()) == ${expected}` : `assert len(asyncio.run(call())) == ${(outcome.data.length ?? Object.keys(outcome.data).length)}`];
  const names = [call.includes("File.from_path") && "File", outcome.error && "ToolError"].filter(Boolean);
  return [
    "import asyncio",
    "",
    ...(outcome.error ? ["import pytest"] : []),
    "from main import plugin",
    "",
    ...(names.length ? [`from atomemo import ${names.join(", ")}`] : []),
    "from atomemo.testing import LocalHub",
    "",
    "",
    `def test_${tool.name.replace(/\W/g, "_")}():`,
    "    async def call():",
    "        async with LocalHub(plugin) as hub:",
    `            return await ${call}`,
    "",
    ...check.map((line) => `    ${line}`),
    "",
  ].join("\n");
}
