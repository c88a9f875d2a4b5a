"""The package's public names, arguments, commands and flags, as data.

`python -m support.surface > release/surfaces/COMMIT.json`, in the tests' folder, pins them for a release.
"""

import asyncio
import importlib
import inspect
import json

import click

MODULES = ["atomemo", "atomemo.dask", "atomemo.host", "atomemo.testing"]
PROTOCOLS = {"__init__", "__enter__", "__exit__", "__aenter__", "__aexit__"}


def signature_of(function):
    def describe(parameter):
        is_plain = isinstance(parameter.default, str | int | float | tuple | None)
        default = repr(parameter.default) if is_plain else "..."
        if parameter.default is parameter.empty:
            default = None
        return {"name": parameter.name, "kind": parameter.kind.name, "default": default}

    parameters = inspect.signature(function).parameters.values()
    return {"is_async": inspect.iscoroutinefunction(function), "parameters": list(map(describe, parameters))}


def members_of(cls, instance=None):
    own_classes = [base for base in cls.__mro__ if base.__module__.startswith("atomemo")]
    names = {name for base in own_classes for name in [*vars(base), *inspect.get_annotations(base)]}
    names |= set(getattr(instance, "__dict__", ()))
    for name in sorted(names):
        if name in PROTOCOLS or not name.startswith(("_", "model_")):
            member = getattr(cls, name, None)
            yield name, signature_of(member) if inspect.isfunction(member) or inspect.ismethod(member) else None


def handed_out():
    """Objects that users get from the API without ever naming their classes."""
    import atomemo

    plugin = atomemo.Plugin("surface")
    seen = {"plugin": plugin, "registry": plugin.registry, "file": atomemo.File.from_bytes(b"")}

    @plugin.on_setup
    def keep_module(module):
        seen.update(module=module, events=module.events, capabilities=module.capabilities, providers=module.providers)

    @plugin.tool
    def keep_context(ctx: atomemo.Context):
        seen.update(ctx=ctx, hub=ctx.hub, files=ctx.files, llm=ctx.llm)

    async def run():
        async with importlib.import_module("atomemo.testing").LocalHub(plugin) as hub:
            await hub.invoke("keep_context")

    asyncio.run(run())
    with plugin.start() as running:
        seen["running"] = running
    return seen


def commands_of(command, path):
    for parameter in command.params:
        for flag in parameter.opts:
            yield f"{path} {flag}", {"is_required": parameter.required, "takes": parameter.nargs}
    for name, child in command.commands.items() if isinstance(command, click.Group) else ():
        yield f"{path} {name}", None
        yield from commands_of(child, f"{path} {name}")


def public_surface():
    surface = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            surface[path] = signature_of(value) if inspect.isfunction(value) else None
            if inspect.isclass(value):
                surface |= {f"{path}.{member}": shape for member, shape in members_of(value)}
            if inspect.isclass(value) and issubclass(value, BaseException):
                surface |= {f"{path} is a {base.__name__}": None for base in value.__mro__[1:]}
    for label, instance in handed_out().items():
        members = members_of(type(instance), instance)
        surface |= {f"{label}.{member}": shape for member, shape in members if member != "__init__"}
    for made_by_the_package in ("Context", "host.Module", "host.Session"):
        del surface[f"atomemo.{made_by_the_package}.__init__"]
    commands = importlib.import_module("atomemo._cli.main").commands
    return surface | dict(commands_of(commands, "$ atomemo"))


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(shape)}" for name, shape in public_surface().items())
    print("{\n" + ",\n".join(lines) + "\n}")
