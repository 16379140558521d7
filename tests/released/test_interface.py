"""The documented names, parameters and flags of the last release, which programs rely on.

A line of interface.txt goes only with an upgrade step in CHANGELOG.md. At a release, pin what is
new with: python -m tests.released.test_interface > tests/released/interface.txt
"""

import dataclasses
import inspect
from pathlib import Path

import fdasrf
from fdasrf.cli import cli

MODULES = [fdasrf, *(m for n in fdasrf.__all__ if inspect.ismodule(m := getattr(fdasrf, n)))]
# Functions return these; users do not construct them.
RETURNED = {
    "BandCorrection", "Change", "Estimate", "FitInfo", "GapFilling", "Metrics", "OutOfBandMatrix",
    "Samples", "Sensor",
}  # fmt: skip
# Without an underscore, as the package's other folders use them, but in no manual.
INTERNAL = {
    "FitInfo.take", "GapFilling.convolve", "SRF.basis", "SRF.expansion", "Samples.table",
    "Samples.take", "Spectra.grid",
}  # fmt: skip


def parameters(label, function):
    """A line for each parameter, with its default, and its place if it has one."""
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            where = "" if p.kind is p.KEYWORD_ONLY else f"{place}: "
            yield f"{label}({where}{p.replace(annotation=p.empty)})"


def members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    ours = [base for base in kind.__mro__ if base.__module__.startswith("fdasrf.")]
    inherited = {name for base in ours for name in vars(base)}
    for name in sorted({*inherited, *(field.name for field in fields)}):
        label, value = f"{kind.__name__}.{name}", getattr(kind, name, None)
        if (name == "__call__" or name[0] != "_") and label not in INTERNAL:
            yield label
            if inspect.isroutine(value) and callable(value):
                yield from parameters(label, value)


def flags(command, path):
    for parameter in command.params:
        if getattr(parameter, "hidden", False):
            continue
        for flag in (*parameter.opts, *parameter.secondary_opts):
            if flag.startswith("-"):
                yield f"{path} {flag}"
                yield from (f"{path} {flag} {c}" for c in getattr(parameter.type, "choices", ()))
    for name in command.list_commands(None) if hasattr(command, "commands") else ():
        yield f"{path} {name}"
        yield from flags(command.get_command(None, name), f"{path} {name}")


def is_constructed(name, value):
    if inspect.ismodule(value) or name in RETURNED or not callable(value):
        return False
    return not (inspect.isclass(value) and issubclass(value, Exception | fdasrf.Result))


def interface():
    for module in MODULES:
        for name in sorted(module.__all__):
            label, value = f"{module.__name__}.{name}", getattr(module, name)
            yield label
            if is_constructed(name, value):
                yield from parameters(label, value)
            if inspect.isclass(value):
                yield from members(value)
    yield from flags(cli, "fdasrf")


def test_what_was_released_is_still_there():
    released = Path(__file__).with_name("interface.txt").read_text().splitlines()
    today = set(interface())
    assert [line for line in released if line not in today] == []


def test_the_manual_lists_every_name():
    manual = (Path(__file__).parents[2] / "docs/api.md").read_text()
    names = [name for module in MODULES for name in module.__all__]
    assert [name for name in names if f".{name}\n" not in manual] == []


if __name__ == "__main__":
    print(*interface(), sep="\n")
