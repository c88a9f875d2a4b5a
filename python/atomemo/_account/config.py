"""`atomemo.json`, which the vendor's own command shares."""

import json
import os
from typing import Any

from .._base.errors import ConfigError
from .._base.secrets import remember
from .._base.stored import read_json_object, read_text, write_atomically

ENVIRONMENTS = ("production", "staging")
_DEFAULT_ENDPOINTS = {
    "auth": {"production": "https://oneauth.atomemo.ai", "staging": "https://oneauth.choiceform.io"},
    "hub": {"production": "https://plugin-hub.atomemo.ai", "staging": "https://automation-plugin-api.choiceform.io"},
}


class AccountFile:
    def __init__(self, environment: str = "production") -> None:
        folder = os.environ.get("CHOICEFORM_CONFIG_DIR") or os.path.join("~", ".choiceform")
        self.path = os.path.join(os.path.expanduser(folder), "atomemo.json")
        self._environment = environment
        self._content = self._read()

    def _read(self) -> dict[str, Any]:
        has_content = os.path.exists(self.path) and read_text(self.path)[0].strip()
        return read_json_object(self.path) if has_content else {}

    def _section(self, service: str, environment: str | None = None) -> dict[str, Any]:
        section = self._content
        for depth, key in enumerate(keys := (service, environment or self._environment), 1):
            if section.get(key) is None:
                section[key] = {}
            section = section[key]
            if not isinstance(section, dict):
                raise ConfigError(f"{self.path}: {'.'.join(keys[:depth])} must be an object")
        return section

    def endpoint(self, service: str) -> str:
        endpoint = self._section(service).get("endpoint") or _DEFAULT_ENDPOINTS[service][self._environment]
        if not isinstance(endpoint, str) or not endpoint.startswith(("http://", "https://")):
            raise ConfigError(f"{self.path}: {service}.{self._environment}.endpoint must be an http(s) address")
        return endpoint.rstrip("/")

    @property
    def access_token(self) -> str | None:
        token = self._section("auth").get("access_token")
        if not isinstance(token, str) or not token:
            return None
        remember(token, lasting=True)
        return token

    def save_access_token(self, token: str) -> None:
        self._content = self._read()  # A login takes minutes, in which the file may have changed.
        for service, endpoints in _DEFAULT_ENDPOINTS.items():  # The vendor's SDK refuses a file that lacks one.
            for environment, endpoint in endpoints.items():
                section = self._section(service, environment)
                section["endpoint"] = section.get("endpoint") or endpoint
        self._section("auth")["access_token"] = token
        try:
            os.makedirs(os.path.dirname(self.path), mode=0o700, exist_ok=True)
        except OSError as error:
            raise ConfigError(f"Cannot create the folder of {self.path}: {error.strerror}") from None
        write_atomically(self.path, (json.dumps(self._content, indent=2) + "\n").encode(), private=True)
