// A plugin on the official Phoenix client: node phoenix_client.cjs URL KEY DEFINITION
const { Socket } = require("phoenix");
const WebSocket = require("ws");

const [url, key, definitionText] = process.argv.slice(2);
const definition = JSON.parse(definitionText);
const socket = new Socket(`${url}/debug_socket`, { transport: WebSocket, params: { api_key: key } });
const channel = socket.channel(`debug_plugin:${definition.name}`, {});

channel.on("invoke_tool", ({ request_id, parameters }) => {
  channel.push("invoke_tool_response", { request_id, data: parameters.n * 2 });
});
socket.connect();
channel.join().receive("ok", () => channel.push("register_plugin", definition));
