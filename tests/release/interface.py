"""The public interface as plain data. `python -m tests.release.interface` prints it, to pin a release."""

import importlib
import inspect
import json

import typer

from anytown import Settings
from anytown.cli import app

PACKAGES = ("anytown", "networks", "synthesis", "analysis")


def parameters(callee):
    """Each as its name, its kind and, where that is plain data, its default."""
    try:
        listed = inspect.signature(callee).parameters.values()
    except (TypeError, ValueError):
        return None
    plain = (str, int, float, bool, type(None))
    return [
        [
            p.name,
            p.kind.name,
            "required" if p.default is p.empty else repr(p.default) if isinstance(p.default, plain) else "optional",
        ]
        for p in listed
    ]


def members(kind):
    ours = [each for each in kind.__mro__ if each.__module__.split(".")[0] in PACKAGES]
    names = {name for each in ours for name in (*vars(each), *vars(each).get("__annotations__", ()))}
    found = {name: inspect.getattr_static(kind, name, None) for name in names if not name.startswith(("_", "model_"))}
    methods = {name for name, each in found.items() if inspect.isfunction(getattr(each, "__func__", each))}
    return {name: parameters(getattr(kind, name)) if name in methods else None for name in found}


def interface():
    calls = {}
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            calls[f"{package.__name__}.{name}"] = parameters(thing) if thing is not Settings else None
            if inspect.isclass(thing):
                calls |= {f"{package.__name__}.{name}.{key}": each for key, each in members(thing).items()}
    commands = typer.main.get_command(app).commands.items()
    flags = {
        name: sorted(flag for p in each.params for flag in (*p.opts, *p.secondary_opts)) for name, each in commands
    }
    return {"calls": calls, "flags": flags, "defaults": Settings().table()}


if __name__ == "__main__":
    print(json.dumps(interface(), sort_keys=True, separators=(",", ":")).replace('],"', '],\n"'))
