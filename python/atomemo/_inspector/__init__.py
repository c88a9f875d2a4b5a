"""`atomemo dev`: a plugin that reloads, and a page to try it on."""
