"""Replacing a debug key that has expired while the plugin runs."""

from urllib.parse import urlsplit

from .._base.errors import ConfigError
from .._base.log import logger
from .._base.secrets import remember
from .._transport import env_file
from .._transport.settings import Settings
from .config import ENVIRONMENTS, AccountFile
from .service import debug_key

KEY_VARIABLE = "HUB_DEBUG_API_KEY"


async def renewed_key(settings: Settings) -> str | None:
    """Return a new debug key.

    It is `None` unless the author is logged in to this very Hub: its key must not go to another host.
    """
    if settings.mode != "debug" or settings.is_production or settings.is_local_hub:
        return None
    for environment in ENVIRONMENTS:
        account = AccountFile(environment)
        if account.access_token is not None and urlsplit(account.endpoint("hub")).hostname == settings.host:
            key = await debug_key(account)
            remember(key, lasting=True)
            logger.info("The Hub refused the debug key, so it has been replaced with a new one.")
            _store(key, instead_of=settings.api_key)
            return key
    return None


def _store(key: str, instead_of: str | None) -> None:
    try:
        if instead_of is not None and env_file.read_one(env_file.PATH, (KEY_VARIABLE,)).get(KEY_VARIABLE) == instead_of:
            env_file.update({KEY_VARIABLE: key})
    except ConfigError as error:
        logger.warning("The new key is in use, but is not saved. %s", error)
