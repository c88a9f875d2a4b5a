// One call by the official TypeScript client: node mcp_client.mjs URL CALL
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";

const [url, call] = process.argv.slice(2);
const client = new Client({ name: "test", version: "1.0.0" });
await client.connect(new StreamableHTTPClientTransport(new URL(url)));
await client.listTools(); // From now on it checks results against their schemas.
console.log(JSON.stringify(await client.callTool(JSON.parse(call))));
await client.close();
