"""The command line's flags, and how they become settings."""

import functools
import inspect
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Context, Option, Typer
from typer.core import TyperCommand
from typer.main import get_command

if TYPE_CHECKING:
    from networks.support.about import ByName

NetworkArgument = Annotated[str, Argument(help="An INP file, or a bundled name such as anytown or net1.")]
Json = Annotated[bool, Option("--json", help="Print only the summary, as JSON.")]
Jobs = Annotated[int | None, Option(metavar="N", help="Local processes; by default all cores.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler, such as tcp://host:8786.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="TAG=ELEMENT", help="Whose readings a column has, as in LT101=T1 or S1=PU1+PU2; repeatable."),
]
Cluster = tuple[int | None, str | None]  # jobs, scheduler
Command = Callable[..., None]


class Output(NamedTuple):
    """A command with the parameter `output` gets these as flags."""

    out: Annotated[Path | None, Option(metavar="DIR", help="The folder for the results; by default a new one.")] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace other results in that folder.")] = False
    json: Json = False
    strict: Annotated[bool, Option("--strict", help="Exit 1 if a day failed, or a limit of yours was broken.")] = False


_CONFIG_GROUPS = ("Network", "Schedule")


def with_flags(app: Typer, *groups: str, name: str | None = None, strict: bool = False) -> Callable[[Command], Command]:
    """Add a command with these groups of settings as flags. Those that the user typed arrive in its `**settings`."""

    class WithSettings(TyperCommand):
        """Its settings' flags are made when first needed, so that `anytown --help` need not import the settings."""

        _all: list[Any] | None

        @property
        def params(self) -> list[Any]:
            if self._all is None:  # kept, since Typer adds --help to this very list
                self._all = [*self._own, *_options(groups)]
            return self._all

        @params.setter
        def params(self, own: list[Any]) -> None:
            self._own = own
            self._all = None

        def invoke(self, ctx: Any) -> Any:
            ctx.obj = _given({option.name: ctx.params.pop(option.name) for option in _options(groups)})
            return super().invoke(ctx)

    def decorate(command: Command) -> Command:
        own = [each for each in inspect.signature(command).parameters.values() if each.kind != each.VAR_KEYWORD]
        output = [*inspect.signature(Output).parameters.values()][: 3 + strict] if own[0].name == "output" else []
        own = [*own[1:], *output] if output else own

        @functools.wraps(command)
        def wrapper(context: Context, **values: Any) -> None:
            arguments = [Output(*(values.pop(each.name) for each in output))] if output else []
            command(*arguments, **values, **context.obj)

        context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD, annotation=Context)
        app.command(name, cls=WithSettings)(_with_signature(wrapper, [context, *own]))
        return command

    return decorate


@functools.cache
def _options(groups: tuple[str, ...]) -> list[Any]:
    from anytown.settings.model import abouts
    from networks.support.about import Flag

    flags = {"config": Flag(_CONFIG_GROUPS, Path, "FILE.toml", "Every setting, the rare ones too; flags win.")}
    flags |= {key: about.flag for key, about in abouts().items() if about.flag}
    parameters = []
    for group in groups:
        for key, flag in flags.items():
            if group in flag.all_groups:
                is_switch = flag.kind is bool
                option = Option(
                    flag.form if is_switch else "--" + key.replace("_", "-"),
                    metavar=None if is_switch else flag.form,
                    help=flag.help,
                    rich_help_panel=group,
                    show_default=False,
                )
                kind: Any = flag.kind | None
                annotation = Annotated[kind, option]
                parameters.append(
                    inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
                )
    holder = Typer(add_completion=False)
    holder.command()(_with_signature(lambda **_: None, parameters))
    return list(get_command(holder).params)


def _with_signature(function: Command, parameters: list[inspect.Parameter]) -> Command:
    function.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return function


def _given(values: dict[str, Any]) -> dict[str, Any]:
    """A flag that is not given leaves its setting alone."""
    from anytown.settings.model import abouts

    given = {key: value for key, value in values.items() if value not in (None, [], ())}
    for key, texts in given.items():
        if key in abouts() and (by_name := abouts()[key].by_name):
            if by_name.quantity and given.get("units") == "us" and any(text[-1:].isdigit() for text in texts):
                print(f"Note: A {key} without a unit is in SI, even with --units us.", file=sys.stderr)
            given[key] = dict(_named(key, text, by_name) for text in texts)
    return given


def _named(key: str, text: str, by_name: "ByName") -> tuple[str, Any]:
    from networks.limits import EVERYWHERE
    from networks.support.errors import InputError

    name, _, value = text.rpartition("=")
    with suppress(ValueError):
        if name or by_name.bare:
            with_unit = re.search(r"\d\s*[a-df-z]", value, re.IGNORECASE)
            return name or EVERYWHERE, by_name.quantity.read(value) if by_name.quantity and with_unit else by_name.read(
                value
            )
    raise InputError(f"--{key.replace('_', '-')} {text}: give {by_name.example}.")


def parse_vary(texts: Iterable[str]) -> dict[str, list[Any]]:
    from networks.support.errors import InputError

    vary: dict[str, list[Any]] = {}
    for text in texts:
        key, _, listed = (part.strip() for part in text.partition("="))
        words = [word.strip() for word in listed.split(",")]
        if not key or not all(words) or key in vary:
            raise InputError(f"--vary {text}: name each setting once, with its values, as in theta=0.1,0.2.")
        vary[key] = words if key in ("network", "tariff", "uncertainty", "district") else list(map(_value, words))
    return vary


def _value(word: str) -> Any:
    if word.lower() in ("true", "false"):
        return word.lower() == "true"
    for read in (int, float):
        try:
            return read(word)
        except ValueError:
            continue
    return word
