"""What the environment says about jobs and their callbacks."""

from collections.abc import Mapping

from ... import _core
from ..._base.secrets import remember
from .settings import number

WEBHOOK_SECRET = "ATOMEMO_WEBHOOK_SECRET"
WEBHOOK_SECRET_FOR = "ATOMEMO_WEBHOOK_SECRET_FOR_"


def mcp_wait_seconds(found: Mapping[str, str]) -> int | None:
    """How long an MCP client without tasks waits for a job, or None if such a client is to be refused."""
    return None if found.get("ATOMEMO_MCP_WAIT") == "off" else number(found, "ATOMEMO_MCP_WAIT")


def job_options(found: Mapping[str, str], plugin: str, *, is_for_stdio: bool) -> "_core.JobOptions":
    """Reads the settings, and has their secrets masked from now on. The core checks them."""
    database_url = found.get("ATOMEMO_DATABASE_URL")
    webhook_secrets = {
        name.removeprefix(WEBHOOK_SECRET_FOR).lower(): text
        for name, text in found.items()
        if name.startswith(WEBHOOK_SECRET_FOR) and name != WEBHOOK_SECRET_FOR
    }
    if WEBHOOK_SECRET in found:
        webhook_secrets[""] = found[WEBHOOK_SECRET]
    for text in webhook_secrets.values():
        for secret in text.split(","):
            remember(secret.strip(), lasting=True)
    if database_url is not None:
        remember(database_url, lasting=True)
    return {
        "plugin": plugin,
        "is_for_stdio": is_for_stdio,
        "database_url": database_url,
        "lease_seconds": number(found, "ATOMEMO_JOB_LEASE"),
        "max_kept_bytes": number(found, "ATOMEMO_JOB_STORE_BYTES"),
        "webhook_secrets": webhook_secrets,
        "callback_hosts": found.get("ATOMEMO_CALLBACK_HOSTS", "").replace(",", " ").split(),
    }
