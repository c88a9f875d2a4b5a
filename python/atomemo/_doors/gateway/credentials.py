"""Credentials from `ATOMEMO_CREDENTIAL_{NAME}_{FIELD}`."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

from ... import _core
from ..._base.errors import did_you_mean
from ..._base.log import logger
from ..._features.binding.signature import CREDENTIAL_VARIABLES, variable_for
from ..._features.credentials.credential import Credential
from ..._features.forms.properties import Property

_READ_AS_JSON = ("integer", "number", "boolean", "array", "object", "discriminated_union")


def configured_credentials(credentials: Sequence[Credential], found: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """The values of each credential that has any, by its name."""
    given = {name.upper(): text for name, text in found.items() if name.startswith(CREDENTIAL_VARIABLES)}
    configured: dict[str, dict[str, Any]] = {}
    known = []
    for credential in credentials:
        for field in credential.definition["parameters"]:
            variable = variable_for(credential.name, field["name"])
            known.append(variable)
            if variable in given:
                configured.setdefault(credential.name, {})[field["name"]] = _value_of(field, given[variable])
    for variable in sorted(given.keys() - set(known)):
        logger.warning("%s is no field of any credential.%s", variable, did_you_mean(variable, known))
    return configured


def _value_of(field: Property, text: str) -> object:
    """Convert text to the field's type. What does not convert is left for the check that every call gets."""
    if field["type"] in _READ_AS_JSON or field.get("decoder") == "json":
        with contextlib.suppress(ValueError):
            return _core.decode(text.lower() if field["type"] == "boolean" else text)
    return text
