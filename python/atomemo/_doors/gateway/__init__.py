"""The doors that need no Hub: HTTP and MCP. The core serves them, and these modules describe and configure them."""
