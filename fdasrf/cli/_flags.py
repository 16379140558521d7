"""Flags: made from a job's options, checked as numbers, and named in the library's messages."""

from __future__ import annotations

import ast
import functools
import math
import re
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin

import click

from fdasrf.cli._options import FILES
from fdasrf.core.options import REQUIRED, Declaration, alternatives, declarations, type_of

# No quantity here, even in photons or in SI units, lies outside these, and the fourth power of any
# number within them is still a float.
_SMALLEST, _LARGEST = 1e-30, 1e30
# A larger count fits in no memory, and this one is far from overflowing a 64-bit size.
_LARGEST_COUNT = 10**12
# The flag written by hand for which infinity means "no limit", and those with a number in text.
_UNBOUNDED, _NUMBER_IN_TEXT = "--limits", ("--fix", "--standard-scene", "--weak-detector")

# A keyword as a message names it: min_coverage=, band_unit='K', select={'column': 3}.
# After "the spectra " it is the reader's of spectra, whose flag may begin --spectra-.
_KEYWORD = re.compile(
    r"""(?<![^\s(])(?P<spectra>the\ spectra\ )?(?P<name>[a-z][a-z0-9_]*)=
    (?P<value>'[^']*'|"[^"]*"|\{[^{}]*\}|\[[^][]*\]|\([^()]*\)|True|False|-?\d+(?:\.\d+)?(?:e-?\d+)?)?
    (?=$|[\s,;:)]|\.(?:\s|$))""",
    re.VERBOSE,
)


def flags(
    options: type, argument: str = "options", *, without: Collection[str] = ()
) -> Callable[[Any], Any]:
    """Give a command a flag for each field of an `Options` class, passed on as one `argument`.

    Flags follow the annotations. A bool is a switch; a `Literal` a choice; ``tuple[X, Y]`` takes
    two values; ``tuple[X, ...]`` may be repeated, and so may a mapping, as KEY=VALUE.
    """
    declared = {
        name: (declaration, default)
        for name, (declaration, default) in declarations(options).items()
        if declaration.flag is not False and name not in without
    }

    def decorate(command: Callable[..., Any]) -> Any:
        @functools.wraps(command)
        def with_options(**given: Any) -> Any:
            values = {name: given.pop(f"{argument}__{name}") for name in declared}
            stated = {name: value for name, value in values.items() if value not in (None, ())}
            return command(**{argument: options(**stated)}, **given)

        for name, (declaration, default) in reversed(declared.items()):
            kind = declaration.flag_type or type_of(options, name)
            _flag(f"{argument}__{name}", declaration, default, kind)(with_options)
        return with_options

    return decorate


def _keyword(option: click.Parameter) -> str:
    """Return the name in Python of the option that a flag sets."""
    return str(option.name).rpartition("__")[2]


def given(*names: str) -> bool:
    """Tell whether the user gave any of the running command's options of these names."""
    context = click.get_current_context()
    return any(
        context.get_parameter_source(str(option.name)) == click.core.ParameterSource.COMMANDLINE
        for option in options_of(context.command)
        if _keyword(option) in names
    )


def _flag(name: str, declared: Declaration, default: Any, kind: Any) -> Callable[[Any], Any]:
    """Return click's option. Its default is None, so that the job's own default applies."""
    flag = declared.flag or "--" + name.rpartition("__")[2].replace("_", "-")
    members = [member for member in alternatives(kind) if member is not NoneType]
    repeated = next(filter(_is_repeated, members), None)
    settings: dict[str, Any] = {"required": True} if default is REQUIRED else {"default": None}
    help = declared.help
    if members == [bool]:
        settings["is_flag"] = True
        if default is not False and "/" not in flag:
            flag += f"/--no-{flag[2:]}"
    elif repeated:
        item = _click_type(get_args(repeated)[_is_mapping(repeated)])
        settings |= {"multiple": True, "type": _KeyValue(item) if _is_mapping(repeated) else item}
        if _is_mapping(repeated):
            settings["callback"] = lambda context, option, pairs: dict(pairs) or None
        help += " May be repeated."
    else:
        settings["type"] = _click_type(kind)
    if default is not REQUIRED and default is not False and default not in (None, ()):
        shown = ", ".join(map(str, default)) if isinstance(default, tuple) else default
        help += f"  [default: {'yes' if default is True else shown}]"
    return click.option(flag, name, help=help, metavar=declared.metavar, **settings)


def _is_mapping(kind: Any) -> bool:
    return get_origin(kind) in (dict, Mapping)


def _is_repeated(kind: Any) -> bool:
    return _is_mapping(kind) or get_origin(kind) is Sequence or ... in get_args(kind)


def _click_type(kind: Any) -> Any:
    members = [member for member in alternatives(kind) if member is not NoneType]
    if len(members) > 1 and (float in members or int in members):
        return _NumberOrWord()
    if getattr(members[0], "__name__", "") == "Sunlight":
        return _SolarSpectrum()
    if get_origin(members[0]) is Literal:
        return click.Choice(get_args(members[0]))
    if get_origin(members[0]) is tuple:
        return click.Tuple([_click_type(item) for item in get_args(members[0])])
    return click.Path(path_type=Path) if members[0] is Path else members[0]


class _NumberOrWord(click.ParamType):
    name = "number|word"

    def convert(self, value: Any, param: Any, ctx: Any) -> float | str:
        try:
            return float(value)
        except ValueError:
            return str(value)


class _SolarSpectrum(click.ParamType):
    name = "word|spectrum"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        from fdasrf.io.spectra import read_spectra

        if value in ("auto", "e490", "none"):
            return value
        spectrum = read_spectra(value)
        ctx.meta.setdefault(FILES, []).extend(spectrum.sources)
        return spectrum


class _KeyValue(click.ParamType):
    name = "key=value"

    def __init__(self, value_type: Any) -> None:
        self._value_type = click.types.convert_type(value_type)

    def convert(self, value: Any, param: Any, ctx: Any) -> tuple[str, Any]:
        key, sign, text = value.partition("=")
        if not sign:
            self.fail(f"give {param.metavar or 'KEY=VALUE'}, not {value!r}.", param, ctx)
        return key, self._value_type.convert(text, param, ctx)


def guard_numbers(command: click.Command) -> None:
    """Make each of a command's options refuse NaN, infinity and sizes that would overflow."""
    for option in options_of(command):
        option.callback = functools.partial(_guarded, option.callback)


def _guarded(callback: Any, context: click.Context, option: click.Parameter, value: Any) -> Any:
    value = callback(context, option, value) if callback else value
    flag = max(option.opts, key=len)
    # A job's options refuse infinity themselves, where it has no meaning.
    unbounded = "__" in str(option.name) or flag == _UNBOUNDED
    for number in _numbers(value, flag):
        if isinstance(number, int):
            problem = abs(number) > _LARGEST_COUNT and flag != "--seed" and "it is too large."
        elif not math.isfinite(number):
            allowed = unbounded and math.isinf(number)
            problem = not allowed and f"{number} is not a finite number."
        else:
            size = "large" if abs(number) > 1 else "small"
            extreme = number != 0 and not _SMALLEST <= abs(number) <= _LARGEST
            problem = extreme and f"{number:g} is too {size}; check its exponent."
        if problem:
            raise click.BadParameter(problem, context, option)
    return value


def _numbers(value: Any, flag: str) -> Iterator[float]:
    if isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item, flag)
    elif isinstance(value, int | float):
        yield value
    elif isinstance(value, str) and flag in _NUMBER_IN_TEXT:
        with suppress(ValueError):
            yield float(value.rpartition("=")[2])


def options_of(command: click.Command) -> Iterator[click.Option]:
    """Yield a command's options, and those of its subcommands."""
    yield from (option for option in command.params if isinstance(option, click.Option))
    for subcommand in getattr(command, "commands", {}).values():
        yield from options_of(subcommand)


def with_flags(message: str, command: click.Command) -> str:
    """Return a message with each ``name=value`` that is an option of `command` as its flag."""
    options = {_keyword(option): option for option in options_of(command)}
    for option in options_of(command):
        options |= {flag[2:].replace("-", "_"): option for flag in option.opts if flag[1] == "-"}

    def flag(match: re.Match[str]) -> str:
        name, before = match["name"], match["spectra"] or ""
        if before and f"spectra_{name}" in options:
            name, before = f"spectra_{name}", ""
        # In "--select band=3" the keyword is a flag's value already.
        if name not in options or re.search(r"(^|\s)--[a-z-]+ $", message[: match.start()]):
            return match[0]
        return before + _spelled(options[name], match["value"])

    return _KEYWORD.sub(flag, message)


def _spelled(option: click.Option, text: str | None) -> str:
    flag = max(option.opts, key=len)
    try:
        value = ast.literal_eval(text) if text else True
    except (ValueError, SyntaxError):
        return f"{flag} {text}"
    if isinstance(value, bool):
        return flag if value else next(iter(option.secondary_opts), f"no {flag}")
    if isinstance(value, dict):
        value = [f"{key}={_word(item)}" for key, item in value.items()]
    elif not isinstance(value, list | tuple):
        value = [value if isinstance(value, str) else text]
    if option.nargs == 1 and not option.multiple:
        value = [_word(value)]
    between = f" {flag} " if option.multiple and option.nargs == 1 else " "
    return f"{flag} {between.join(shlex.quote(_word(item)) for item in value)}"


def _word(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
