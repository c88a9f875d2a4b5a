// Rows as a table that sorts and downloads. Only the rows in view are drawn, so their number does not matter.
import { counted, el, saveAs } from "/dom.js";

const ROW_PIXELS = 29;
const DRAWN_ROWS = 40;
const ROWS_ABOVE = 10;
const MAX_COLUMNS = 200;
// Browsers cut off an element that is much taller than this.
const MAX_PIXELS = 8_000_000;
// Without it, Excel does not read a CSV as UTF-8.
const BYTE_ORDER_MARK = "\ufeff";
const collator = new Intl.Collator(undefined, { numeric: true });

const isMissing = (cell) => cell === null || cell === undefined;
const isNumber = (cell) => typeof cell === "number" || JSON.isRawJSON?.(cell);
const exact = (cell) => (typeof cell === "string" ? cell : JSON.stringify(cell ?? null));
const rounded = (number) => String(Number(Math.abs(number) >= 1 ? number.toFixed(4) : number.toPrecision(4)));

function compare(left, right) {
  if (isNumber(left) && isNumber(right)) return Number(exact(left)) - Number(exact(right));
  return collator.compare(exact(left), exact(right));
}

// Sorts rows by a column. Missing cells come last in either direction.
function sorted(rows, name, direction) {
  const present = rows.filter((row) => !isMissing(row[name]));
  const areNumbers = present.every((row) => typeof row[name] === "number");
  present.sort((left, right) => direction * (areNumbers ? left[name] - right[name] : compare(left[name], right[name])));
  return present.concat(rows.filter((row) => isMissing(row[name])));
}

function csvCell(cell) {
  if (isMissing(cell)) return "";
  // A spreadsheet would run such text as a formula.
  const isFormula = typeof cell === "string" && /^[=+\-@\t\r]/.test(cell) && !/^-?[\d.]+$/.test(cell);
  const text = (isFormula ? "'" : "") + exact(cell);
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

const csvOf = (names, rows) => [names, ...rows.map((row) => names.map((name) => row[name]))].map((cells) => `${cells.map(csvCell).join(",")}\r\n`).join("");

// Draws rows as a table. `special` may give an element for a cell.
export function tableView(given, special) {
  const allNames = new Set();
  for (const row of given) for (const name of Object.keys(row)) allNames.add(name);
  const names = [...allNames].slice(0, MAX_COLUMNS);
  const tags = names.map((name) => (given.every((row) => isMissing(row[name]) || isNumber(row[name])) ? ".numeric" : ""));
  let rows = given;

  const cellView = (cell, column) => {
    const shown = special(cell) || (typeof cell === "number" && !Number.isInteger(cell) ? rounded(cell) : exact(cell));
    return el(`td${tags[column]}${isMissing(cell) ? ".null" : ""}`, { title: exact(cell) }, shown);
  };
  const body = el("tbody");
  const [above, below] = [el("div"), el("div")];
  const pixelsForRow = Math.min(ROW_PIXELS, MAX_PIXELS / rows.length);
  const draw = () => {
    const lastFirst = Math.max(0, rows.length - DRAWN_ROWS);
    const first = Math.min(lastFirst, Math.max(0, Math.floor(frame.scrollTop / pixelsForRow) - ROWS_ABOVE));
    const rowView = (row, place) => el("tr", { "aria-rowindex": first + place + 2 }, names.map((name, column) => cellView(row[name], column)));
    body.replaceChildren(...rows.slice(first, first + DRAWN_ROWS).map(rowView));
    above.style.height = `${first * pixelsForRow}px`;
    below.style.height = `${(lastFirst - first) * pixelsForRow}px`;
  };

  const sortBy = (column) => {
    const order = { ascending: "descending", descending: null }[heads[column].ariaSort];
    heads.forEach((head, index) => (head.ariaSort = index !== column ? null : order === undefined ? "ascending" : order));
    rows = order === null ? given : sorted(given, names[column], order ? -1 : 1);
    frame.scrollTop = 0;
    draw();
  };
  const heads = names.map((name, column) => el(`th${tags[column]}`, { scope: "col" }, el("button.quiet", { onclick: () => sortBy(column) }, name || "(no name)")));
  const table = el("table", { "aria-rowcount": rows.length + 1 }, el("thead", {}, el("tr", { "aria-rowindex": 1 }, heads)), body);
  const frame = el("div.scroll", { tabIndex: 0, role: "group", "aria-label": "Rows" }, above, table, below);
  if (rows.length > DRAWN_ROWS) frame.addEventListener("scroll", draw);
  draw();

  const hidden = allNames.size > names.length ? `, the first ${names.length} of ${allNames.size} columns` : "";
  const download = el("button", { onclick: () => saveAs(BYTE_ORDER_MARK + csvOf([...allNames], rows), "table.csv") }, "Download CSV");
  return el("div.stack", {}, frame, el("div.row", {}, download, el("span.muted", {}, `${counted(rows.length, "row")}${hidden}`)));
}
