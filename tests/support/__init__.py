"""Real peers for the tests. None of them shares code with the package."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
