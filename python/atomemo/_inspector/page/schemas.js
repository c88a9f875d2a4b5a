// What the platform's form does not say of a field, from the tool's JSON Schema: its format, and an example.
import { isObject, mapValues } from "/dom.js";

const MAX_DEPTH = 4;
const FORMATS = { date: "2026-01-31", "date-time": "2026-01-31T09:30:00", time: "09:30:00", duration: "PT1H", decimal: "1.50" };
const SCALARS = { integer: 1, number: 1.5, boolean: true };
const COLUMNS = { "whole number": 1, number: 1.5, "true or false": true, "date and time": FORMATS["date-time"], ...FORMATS };

export function withSchemas({ definition, schemas, target }) {
  const annotatedTool = (tool) => {
    const root = schemas[tool.name]?.declared ?? {};
    return { ...tool, target, schemas: schemas[tool.name], parameters: annotatedAll(tool.parameters, root, root) };
  };
  return { ...definition, tools: definition.tools.map(annotatedTool) };
}

// Returns a schema with its reference followed, and of a union the first member that is not null.
function resolved(schema, root, depth = 0) {
  if (!isObject(schema) || depth > MAX_DEPTH) return {};
  const inner = schema.$ref ? root.$defs?.[schema.$ref.split("/").pop()] : (schema.anyOf ?? schema.oneOf)?.find((each) => each.type !== "null");
  return inner ? { examples: schema.examples, ...resolved(inner, root, depth + 1) } : schema;
}

const annotatedAll = (properties, schema, root) => properties.map((each) => annotated(each, schema.properties?.[each.name], root));

function annotated(property, given, root) {
  const schema = resolved(given, root);
  const isJson = property.decoder === "json" || property.type === "object" || property.type === "array";
  return {
    ...property,
    format: schema.format,
    holds: schema["x-atomemo-saved"] ? "saved" : schema["x-atomemo-table"] ? "table" : undefined,
    example: isJson ? exampleOf(schema, root, 0) : undefined,
    properties: property.properties && annotatedAll(property.properties, schema, root),
    items: property.items && annotated(property.items, schema.items, root),
  };
}

function exampleOf(given, root, depth) {
  const schema = resolved(given, root);
  const inner = (part) => exampleOf(part, root, depth + 1);
  const type = [schema.type].flat()[0];
  if (schema.examples?.length || schema.enum?.length) return (schema.examples ?? schema.enum)[0];
  if (schema.const !== undefined) return schema.const;
  if (schema["x-atomemo-columns"]) return [mapValues(schema["x-atomemo-columns"], cellOf)];
  if (schema["x-atomemo-type"] === "table") return [{ name: "a", count: 1 }];
  if (type === "array") return depth > MAX_DEPTH ? [] : (schema.prefixItems?.map(inner) ?? [inner(schema.items)]);
  if (type === "object" && depth > MAX_DEPTH) return {};
  if (type === "object") return Object.keys(schema.properties ?? {}).length ? mapValues(schema.properties, inner) : { key: inner(schema.additionalProperties) };
  if (type === undefined && depth === 0) return [1, 2, 3];
  return SCALARS[type] ?? FORMATS[schema.format] ?? "text";
}

function cellOf(description) {
  const kind = description.replace(", optional", "");
  return COLUMNS[kind] ?? kind.split(" or ")[0];
}
