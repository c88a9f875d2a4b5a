"""Calling a served plugin from Python, with tables as DataFrames."""

from ._client import Client

__all__ = ["Client"]
