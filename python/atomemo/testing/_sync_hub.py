"""A Hub on loopback, for tests that do not await."""

import asyncio
import contextlib
import functools
import threading
from collections.abc import Callable, Coroutine
from typing import Any, Concatenate, Literal, ParamSpec, Self, TypeVar

from .._base.stored import StrPath
from .._lifecycle.blueprint import PluginBase
from .._local.payloads import ORGANIZATION_ID
from .._local.service import URL_LIFETIME_SECONDS
from .._values.figures import use_headless_backend
from .._values.file import File
from ._local_hub import LocalHub, Values

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def _blocking(
    method: Callable[Concatenate[LocalHub, Arguments], Coroutine[Any, Any, Result]],
) -> Callable[Concatenate["SyncHub", Arguments], Result]:
    @functools.wraps(method)
    def wait(self: "SyncHub", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return self._wait_for(method(self._hub, *args, **kwargs))

    return wait


class SyncHub:
    """Runs a `LocalHub` and its plugin on a thread, for calls without `await`: `with SyncHub(plugin) as hub:`.

    Args:
        plugin: A `Plugin`, or a file, module or manifest that has one.
        llm: Answers `ctx.llm.invoke`.
        config: The plugin's configuration.
        mode: "debug" or "release".
        organization_id: The organisation that each call is made for.
        url_lifetime: The seconds for which the file store's URLs are valid.
        strict: Puts each tool's call through the Hub's check of values first.
        on_progress: Gets each report of `ctx.progress`.
        on_notice: Gets each notice, such as one of `ctx.notice`.
    """

    __module__ = "atomemo.testing"

    def __init__(
        self,
        plugin: PluginBase | StrPath,
        *,
        llm: Callable[[Any], Any] | None = None,
        config: Values | None = None,
        mode: Literal["debug", "release"] = "debug",
        organization_id: str | None = ORGANIZATION_ID,
        url_lifetime: float = URL_LIFETIME_SECONDS,
        strict: bool = False,
        on_progress: Callable[[dict[str, Any]], object] | None = None,
        on_notice: Callable[[dict[str, Any]], object] | None = None,
    ) -> None:
        self._hub: LocalHub = LocalHub(
            plugin,
            llm=llm,
            config=config,
            mode=mode,
            organization_id=organization_id,
            url_lifetime=url_lifetime,
            strict=strict,
            on_progress=on_progress,
            on_notice=on_notice,
        )
        self._loop: asyncio.AbstractEventLoop | None = None

    request = _blocking(LocalHub.request)
    invoke = _blocking(LocalHub.invoke)
    locator_list = _blocking(LocalHub.locator_list)
    resource_mapping = _blocking(LocalHub.resource_mapping)
    authenticate = _blocking(LocalHub.authenticate)
    oauth2_build_authorize_url = _blocking(LocalHub.oauth2_build_authorize_url)
    oauth2_get_token = _blocking(LocalHub.oauth2_get_token)
    oauth2_refresh_token = _blocking(LocalHub.oauth2_refresh_token)

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as opened:
            runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
            loop = self._loop = runner.get_loop()
            thread = threading.Thread(target=_run, args=(runner,), name="atomemo-test-hub", daemon=True)
            thread.start()
            opened.callback(setattr, self, "_loop", None)
            opened.callback(thread.join)
            opened.callback(loop.call_soon_threadsafe, loop.stop)
            use_headless_backend()
            self._wait_for(self._hub.__aenter__())
            opened.callback(lambda: self._wait_for(self._hub.__aexit__()))
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._opened.close()

    @property
    def url(self) -> str:
        """The Hub's address."""
        return self._hub.url

    @property
    def definition(self) -> dict[str, Any]:
        """What the plugin has registered."""
        return self._hub.definition

    def on(self, event: str, handler: Callable[[Any], Any]) -> None:
        """Answers `ctx.hub.call(event, data)`.

        Args:
            event: The request's name.
            handler: Gets the data and returns the answer, or raises `HubError` to refuse.
        """
        self._hub.on(event, handler)

    def file(self, reference: Values) -> File:
        """Returns the file that a result refers to. Call its `read_sync` or `save_sync` before the Hub closes.

        Args:
            reference: The value that stands for the file in the result.
        """
        return self._hub.file(reference)

    def _wait_for(self, coroutine: Coroutine[Any, Any, Result]) -> Result:
        if self._loop is None:
            coroutine.close()
            raise RuntimeError("The Hub is not open. Use it as `with SyncHub(plugin) as hub:`.")
        job = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        try:
            return job.result()
        finally:
            job.cancel()


def _run(runner: asyncio.Runner) -> None:
    with runner:
        runner.get_loop().run_forever()
