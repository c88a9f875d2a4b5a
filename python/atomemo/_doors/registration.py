"""Telling the Hub the plugin's definition, in debug mode."""

import asyncio
import contextlib
from typing import Any

from .._base.errors import AtomemoError, ConfigError, HubError, TransportError
from .._base.log import logger
from .._base.stored import write_atomically
from .._base.threads import settle
from .._features.identity import DEFINITION_FILE, PLACEHOLDERS, known_identity, local_identity
from .._lifecycle.blueprint import PluginBase, blueprint_of
from .._transport.connection import Connection, ConnectionLost
from .._transport.settings import is_loopback

FALLBACK_LANG = "typescript"


class Registration:
    def __init__(self, plugin: PluginBase, *, is_local_hub: bool, is_alone: bool) -> None:
        self._path = DEFINITION_FILE if is_alone else f"{plugin.name}.{DEFINITION_FILE}"
        self._blueprint = blueprint_of(plugin)
        self._is_local_hub = is_local_hub
        self._overrides: dict[str, Any] = {}
        self._is_stale = asyncio.Event()
        self._first: asyncio.Future[AtomemoError | None] = asyncio.get_running_loop().create_future()

    def renew(self, *_: object) -> None:
        self._is_stale.set()

    async def wait_for_first(self) -> None:
        if error := await self._first:
            raise error

    async def find_author(self, host: str) -> None:
        identity = local_identity(self._blueprint.catalog.metadata)
        if self._is_local_hub or len(identity) == len(PLACEHOLDERS):
            return
        from .._account.config import AccountFile
        from .._account.service import current_user

        with contextlib.suppress(AtomemoError):
            user = await current_user(AccountFile())
            identity = known_identity(identity, {"author": user.get("name"), "email": user.get("email")})
        self._overrides |= identity
        if (missing := PLACEHOLDERS.keys() - identity.keys()) and not is_loopback(host):
            raise ConfigError(
                f"The Hub needs the plugin's {' and '.join(sorted(missing))}. Pass Plugin(author=..., email=...), "
                "list an author in pyproject.toml, or run `atomemo auth login`."
            )

    async def keep_current(self, connection: Connection) -> None:
        """Registers after every join and every change. Only a first refusal is fatal."""
        while True:
            await self._is_stale.wait()
            await connection.wait_until_joined()
            self._is_stale.clear()
            try:
                await self._register(connection)
                settle(self._first, None)
            except ConnectionLost:
                continue
            except (HubError, TransportError) as error:
                if not self._first.done():
                    return settle(self._first, error)
                logger.error("%s", error)
                if isinstance(error, TransportError):
                    await asyncio.sleep(1)
                    self.renew()

    async def _register(self, connection: Connection) -> None:
        definition = self._blueprint.catalog.definition() | self._overrides
        timeout = self._blueprint.transporter.join_timeout_ms / 1000
        try:
            await connection.request("register_plugin", definition, timeout)
        except HubError:
            has_own_lang = "lang" in self._blueprint.catalog.metadata
            if has_own_lang or definition["lang"] == FALLBACK_LANG or self._is_local_hub:
                raise
            definition["lang"] = FALLBACK_LANG
            await connection.request("register_plugin", definition, timeout)
            self._overrides["lang"] = FALLBACK_LANG
            logger.warning('The Hub refused lang "python", so the plugin is registered as "%s".', FALLBACK_LANG)
        if not self._is_local_hub:
            try:
                write_atomically(self._path, definition_text(definition).encode())
            except ConfigError as error:
                logger.warning("%s", error)


def definition_text(definition: object) -> str:
    import json

    return json.dumps(definition, indent=2, ensure_ascii=False) + "\n"
