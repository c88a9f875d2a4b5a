"""The echo tool in the official MCP SDK."""

from mcp.server.mcpserver import MCPServer

server = MCPServer("bench-plugin", log_level="WARNING")


@server.tool()
async def echo_text(text: str, times: int = 1) -> dict[str, str]:
    return {"text": text * times}


if __name__ == "__main__":
    server.run()
