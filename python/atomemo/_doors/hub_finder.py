"""Which Hub each plugin of a process joins."""

from typing import TYPE_CHECKING

from .._base.log import logger
from .._base.state import PluginState
from .._lifecycle.blueprint import PluginBase, blueprint_of
from .._transport.settings import Settings
from .door import Door, DoorMaker, HealthReport
from .hub import HubDoor

if TYPE_CHECKING:
    from .._local.service import HubService


class HubFinder(DoorMaker):
    """Gives each plugin a door to the Hub of its settings, or in development to a local Hub that they share."""

    def __init__(self, *, settings: Settings | None = None, is_alone: bool = True, keep_trying: bool = True) -> None:
        """Prepares to find Hubs. `settings` wins over the environment and over each plugin's options."""
        self.wants_probes = settings is None
        self._settings = settings
        self._is_alone = is_alone
        self._keep_trying = keep_trying
        self._local_hub: HubService | None = None

    async def door_for(self, plugin: PluginBase, state: PluginState, report_health: HealthReport) -> Door:
        settings = self._settings or await self._settings_for(plugin)
        return HubDoor(plugin, settings, is_alone=self._is_alone, keep_trying=self._keep_trying)

    async def close(self) -> None:
        if self._local_hub is not None:
            await self._local_hub.close()

    async def _settings_for(self, plugin: PluginBase) -> Settings:
        options = blueprint_of(plugin).transporter
        settings = Settings.read(options)
        if settings.url is not None or settings.mode != "debug" or settings.is_production:
            return settings
        if self._local_hub is None:
            from .._local.service import HubService  # A plugin that has a Hub should not pay for this import.

            self._local_hub = HubService(options.max_outbound_bytes)
            await self._local_hub.open()
            logger.warning(
                "HUB_WS_URL is not set, so this is the local Hub, at %s. Try a tool with `atomemo dev` or "
                "`atomemo call`; `atomemo plugin refresh-key` connects you to the real one.",
                self._local_hub.url,
            )
        return self._local_hub.settings(settings.mode, settings.logs_frames)
