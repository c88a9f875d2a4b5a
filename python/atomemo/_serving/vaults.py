"""Making a running plugin's vault of saved objects, from its settings."""

from collections.abc import Mapping

from .._base.errors import ConfigError
from .._base.state import PluginState
from .._doors.gateway.settings import number
from .._lifecycle.blueprint import PluginBase, blueprint_of
from .._values.saved.vault import Vault


def vault_for(plugin: PluginBase, state: PluginState, found: Mapping[str, str], *, has_own_store: bool) -> Vault:
    """Make the plugin's vault.

    Without `has_own_store` the files are the Hub's, and ATOMEMO_FILE_STORE does not count.
    """
    blueprint = blueprint_of(plugin)
    is_in_bucket = has_own_store and found.get("ATOMEMO_FILE_STORE", "").startswith("s3://")

    def check_key() -> None:
        if is_in_bucket and not state.has_secret_key:
            raise ConfigError(
                "Saved objects in S3 need ATOMEMO_SECRET_KEY, so that every server can check what another has signed. "
                "Make one with `openssl rand -hex 32`."
            )

    def keys() -> list[bytes]:
        check_key()
        return state.keys("saved_objects")

    if any(tool.signature is not None and tool.signature.takes_saved for tool in blueprint.catalog.features("tool")):
        check_key()
    return Vault(plugin.name, keys, blueprint.modules, number(found, "ATOMEMO_SHARED_OBJECT_BYTES"))
