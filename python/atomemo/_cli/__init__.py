"""The `atomemo` command."""
