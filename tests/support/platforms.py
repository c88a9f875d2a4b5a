"""Skipping the tests that need what macOS or Windows lacks."""

import sys

import pytest

IS_POSIX = sys.platform != "win32"


def needs_linux(what):
    return pytest.mark.skipif(sys.platform != "linux", reason=f"needs Linux for {what}")


def needs_posix(what):
    return pytest.mark.skipif(not IS_POSIX, reason=f"needs POSIX for {what}")


def skip_without_posix(what):
    """Skip the running test, from a fixture or a helper."""
    if not IS_POSIX:
        pytest.skip(f"needs POSIX for {what}")
