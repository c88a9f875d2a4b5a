// A property's `display` rules: MongoDB-style filters on its siblings' values.
import { isObject } from "/dom.js";

const same = (a, b) => JSON.stringify(a ?? null) === JSON.stringify(b ?? null);
const equals = (value, wanted) => same(value, wanted) || (Array.isArray(value) && value.some((each) => same(each, wanted)));

function matchesPattern(value, pattern, options) {
  try {
    return typeof value === "string" && new RegExp(pattern, options ?? "").test(value);
  } catch {
    return false;
  }
}

const operators = {
  $eq: equals,
  $ne: (value, wanted) => !equals(value, wanted),
  $gt: (value, wanted) => value > wanted,
  $gte: (value, wanted) => value >= wanted,
  $lt: (value, wanted) => value < wanted,
  $lte: (value, wanted) => value <= wanted,
  $in: (value, wanted) => wanted.some((each) => equals(value, each)),
  $nin: (value, wanted) => !wanted.some((each) => equals(value, each)),
  $exists: (value, wanted) => (value !== undefined && value !== null) === Boolean(wanted),
  $regex: (value, wanted, condition) => matchesPattern(value, wanted, condition.$options),
  $options: () => true,
  $mod: (value, [divisor, remainder]) => value % divisor === remainder,
  $size: (value, wanted) => Array.isArray(value) && value.length === wanted,
};

function matches(filter, values) {
  return Object.entries(filter).every(([key, condition]) => {
    if (key === "$and") return condition.every((each) => matches(each, values));
    if (key === "$or") return condition.some((each) => matches(each, values));
    if (key === "$nor") return !condition.some((each) => matches(each, values));
    const value = key.split(".").reduce((parent, step) => parent?.[step], values);
    const names = isObject(condition) ? Object.keys(condition) : [];
    if (!names.length || !names.every((name) => Object.hasOwn(operators, name))) return equals(value, condition);
    return names.every((name) => operators[name](value, condition[name], condition));
  });
}

export function isShown({ display, ui }, values) {
  if (ui?.display_none) return false;
  return (!display?.show || matches(display.show, values)) && !(display?.hide && matches(display.hide, values));
}
