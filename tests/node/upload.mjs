// Posts one file with Node's own fetch, and prints the answer.
import { openAsBlob } from "node:fs";
import { basename } from "node:path";

const [url, path] = process.argv.slice(2);
const body = new FormData();
body.append("docs", await openAsBlob(path), basename(path));
console.log(await (await fetch(url, { method: "POST", body })).text());
