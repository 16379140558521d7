"""A job's options: each is declared, checked and documented once, for Python and for its command.

::

    @dataclass(frozen=True, kw_only=True)
    class SmoothingOptions(Options):
        width: float = option(1.0, "The kernel's FWHM, in nm.", above=0)
        kernel: Literal["box", "gaussian"] = option("gaussian", "The kernel's shape.")

    @takes(SmoothingOptions)
    def smooth(srf: SRF, **keywords: Any) -> SRF:
        options = SmoothingOptions(**keywords)
"""

from __future__ import annotations

import inspect
import math
import numbers
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from fdasrf.core.errors import InputError, check_choice

F = TypeVar("F", bound=Callable[..., Any])

REQUIRED: Any = MISSING


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """What `option` records of one option.

    Attributes
    ----------
    help : str
        Its meaning and unit, for docstrings and ``--help``.
    at_least, above, at_most : float, optional
        Limits on a number, or on each of several.
    unbounded : bool
        Whether infinity is allowed, to mean "no limit".
    flag : str or False, optional
        Its spelling on the command line, by default its name with dashes. False for none.
    flag_type : type, optional
        What the flag takes, if the annotation names types that a command line cannot give. The
        value is then the job's to check.
    metavar : str, optional
        What ``--help`` calls the flag's value.
    """

    help: str
    at_least: float | None = None
    above: float | None = None
    at_most: float | None = None
    unbounded: bool = False
    flag: str | Literal[False] | None = None
    flag_type: Any = None
    metavar: str | None = None


def option(default: Any, help: str, **details: Any) -> Any:
    """Return a field of an `Options` class. `details` are the attributes of `Declaration`."""
    return field(default=default, metadata={"declaration": Declaration(help=help, **details)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """The base of every job's options.

    Each `option` is checked against its annotation and limits: numbers, `Literal` choices,
    tuples and mappings of them, and unions. Other types pass as they are. A subclass checks how
    options go together in its own ``__post_init__``, after calling this one.
    """

    def __post_init__(self) -> None:
        kind: Any = type(self)
        for name, (declared, default) in declarations(kind).items():
            value = getattr(self, name)
            if value is not default and declared.flag_type is None and declared.flag is not False:
                object.__setattr__(self, name, _checked(name, value, type_of(kind, name), declared))

    def keywords(self) -> dict[str, Any]:
        """Return every option by name, to pass on or to record."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        defaults = {item.name: item.default for item in fields(self)}
        return {k: v for k, v in self.keywords().items() if not _is_default(v, defaults[k])}


def _is_default(value: Any, default: Any) -> bool:
    # An array or an SRF, whose == gives no single answer, is never a default.
    return value is default or (isinstance(value, str | int | float | tuple) and value == default)


def declarations(options: type[Options]) -> dict[str, tuple[Declaration, Any]]:
    """Return each option's declaration and default."""
    declared = (item for item in fields(options) if "declaration" in item.metadata)
    return {item.name: (item.metadata["declaration"], item.default) for item in declared}


@cache
def type_of(options: Any, name: str) -> Any:
    """Return one option's annotation as a type.

    `typing.get_type_hints` would evaluate them all, also those imported for type checkers only.
    """
    owner = next(base for base in options.__mro__ if name in inspect.get_annotations(base))
    annotation = inspect.get_annotations(owner)[name]
    if isinstance(annotation, str):
        return eval(annotation, vars(sys.modules[owner.__module__]))
    return annotation


def alternatives(kind: Any) -> tuple[Any, ...]:
    """Return the members of a union, or else the type alone."""
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def _checked(name: str, value: Any, kind: Any, declared: Declaration) -> Any:
    """Return a value as the first member of its type that takes it, with sequences as tuples."""
    members = alternatives(kind)
    if value is None and NoneType in members:
        return None
    refusals = []
    # Text is tried against the choices first and numbers last, which picks the apter refusal.
    for member in sorted(
        members, key=lambda m: (get_origin(m) is Literal) != isinstance(value, str)
    ):
        try:
            if member is not NoneType:
                return _as_member(name, value, member, declared)
        except InputError as error:
            refusals.append(error)
    raise refusals[0]


def _as_member(name: str, value: Any, kind: Any, declared: Declaration) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if origin is Literal:
        if all(isinstance(choice, str) for choice in inner):
            return check_choice(name, value, inner)
        valid, wanted = value in inner, f"one of {', '.join(map(repr, inner))}"
    elif kind in (int, float):
        return _number(name, value, kind, declared)
    elif kind is bool:
        valid, wanted = value in (True, False), "True or False"
    elif kind is str:
        valid, wanted = isinstance(value, str | numbers.Integral), "text"
        value = str(value) if valid else value
    elif origin in (tuple, Sequence):
        several = isinstance(value, Iterable) and not isinstance(value, str)
        items = tuple(value) if several else (value,)
        kinds = inner[:1] * len(items) if origin is Sequence or inner[-1] is ... else inner
        if len(items) == len(kinds):
            return tuple(_checked(name, v, k, declared) for v, k in zip(items, kinds, strict=True))
        valid, wanted = False, f"{len(kinds)} values"
    elif origin in (dict, Mapping):
        if isinstance(value, Mapping):
            return {key: _checked(name, item, inner[1], declared) for key, item in value.items()}
        valid, wanted = False, "a mapping"
    else:
        return value
    if not valid:
        raise InputError(f"{name}= must be {wanted}, not {value!r}")
    return value


def _number(name: str, value: Any, kind: type, declared: Declaration) -> float:
    if getattr(value, "shape", None) == () and not hasattr(value, "unit"):
        value = value.item()
    if not isinstance(value, numbers.Real):
        raise InputError(f"{name}= must be a number, not {value!r}")
    number = int(value) if isinstance(value, numbers.Integral) else float(value)
    if number != number or (abs(number) == math.inf and not declared.unbounded):
        wanted = "a finite number"
    elif kind is int and number % 1 != 0:
        wanted = "a whole number"
    elif declared.above is not None and number <= declared.above:
        wanted = f"above {declared.above:g}"
    elif declared.at_least is not None and number < declared.at_least:
        wanted = f"at least {declared.at_least:g}"
    elif declared.at_most is not None and number > declared.at_most:
        wanted = f"at most {declared.at_most:g}"
    else:
        return kind(value)
    raise InputError(f"{name}= must be {wanted}, not {value}")


def takes(options: type) -> Callable[[F], F]:
    """Show options in the signature and the docstring of a function that takes ``**keywords``."""

    def document(function: F) -> F:
        signature = inspect.signature(function)
        parameters = {n: p for n, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        added = {
            n: p for n, p in inspect.signature(options).parameters.items() if n not in parameters
        }
        function.__signature__ = signature.replace(  # type: ignore[attr-defined]
            parameters=[*parameters.values(), *added.values()]
        )
        lines = [inspect.cleandoc(function.__doc__ or ""), "", "Other Parameters", "-" * 16]
        for name, (declared, _) in declarations(options).items():
            if name in added:
                lines += [f"{name} : {added[name].annotation}", f"    {declared.help}"]
        function.__doc__ = "\n".join(lines)
        return function

    return document
