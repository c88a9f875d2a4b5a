"""Optional dependencies."""

import importlib
from typing import Any

from .errors import ConfigError


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ConfigError(f'{purpose} needs {module}, which is missing: pip install "atomemo[{extra}]"') from error
