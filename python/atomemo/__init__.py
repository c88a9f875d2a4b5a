"""Write plugins for the Atomemo workflow platform in Python."""

from typing import TYPE_CHECKING

from . import _core
from ._base.errors import (
    AtomemoError,
    ConfigError,
    DefinitionError,
    FeatureNotRegistered,
    HubError,
    TableError,
    ToolError,
    TransportError,
)
from ._features.binding.saved_marker import Saved
from ._features.context import Context
from ._features.markers import Batch, Choice, ColumnOf, Form, Locator, MappedField, Mapper, Page
from ._lifecycle.events import Event
from ._pipeline.middleware import ToolCall
from ._platform.llm import LLMConfig
from ._plugin import Plugin
from ._tables.function import read_table
from ._tables.options import FromFile
from ._tables.typed import Rows
from ._toolbox import Toolbox
from ._transport.options import TransporterOptions
from ._transport.transporter import Transporter
from ._values.file import File

__version__: str = _core.version

__all__ = [
    "AtomemoError",
    "Batch",
    "Choice",
    "ColumnOf",
    "ConfigError",
    "Context",
    "DefinitionError",
    "Event",
    "FeatureNotRegistered",
    "File",
    "Form",
    "FromFile",
    "HubError",
    "LLMConfig",
    "Locator",
    "MappedField",
    "Mapper",
    "OAuth2Credential",
    "Page",
    "Plugin",
    "Rows",
    "Saved",
    "TableError",
    "ToolCall",
    "ToolError",
    "Toolbox",
    "TransportError",
    "Transporter",
    "TransporterOptions",
    "read_table",
]

if TYPE_CHECKING:
    from ._features.credentials.oauth2 import OAuth2Credential
else:

    def __getattr__(name: str) -> object:
        # It is a pydantic model, and importing pydantic takes longer than the rest of a start.
        if name == "OAuth2Credential":
            from ._features.credentials.oauth2 import OAuth2Credential

            return OAuth2Credential
        raise AttributeError(f"module 'atomemo' has no attribute {name!r}")
