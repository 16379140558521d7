"""The `fdasrf` command.

Each public module here is one command, in a function of the same name. It is imported only when it
is asked for, so that `fdasrf --help` answers at once.
"""

from __future__ import annotations

import io
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

import click

from fdasrf.cli._flags import guard_numbers, with_flags
from fdasrf.cli._options import NOTES
from fdasrf.cli._printing import ProgressDisplay
from fdasrf.core.errors import DataWarning, InputError, collect_doubts
from fdasrf.core.progress import showing_progress
from fdasrf.core.text import printable
from fdasrf.core.version import VERSION

BAD_INPUT = 2
COMMANDS = {
    "demo": "The whole job, on embedded data.",
    "sensors": "List the sensors that open by name.",
    "metrics": "Each band's peak, centre, widths and 1% points.",
    "fit": "Smooth, resample and convert SRFs.",
    "sampling": "The error of coarse sampling, and the step to use.",
    "lab": "From raw monochromator scans to an SRF.",
    "check": "SRFs against a specification: verdicts and margins.",
    "line-spread": "A spectrometer's dispersion, width and smile, from lab lines.",
    "line-shape": "A spectrometer's shift and width, from daylight.",
    "oob": "The out-of-band share of a signal, and its correction.",
    "compare": "What changed between two sets of SRFs.",
    "convolve": "Band radiances and brightness temperatures from spectra.",
    "coefficients": "Each band's Planck, solar and Rayleigh constants.",
    "compress": "Store spectra as principal-component scores.",
    "collocate": "Match sounder footprints with an imager's scenes.",
    "sbaf": "Adjust one sensor's bands to another's.",
    "bias": "An imager's bias against a sounder.",
    "correct": "Correct an imager's radiances for its bias.",
    "double-difference": "Compare two sounders through one imager.",
    "retrieve": "Retrieve the in-flight SRF from collocations.",
    "plan": "How many collocations a retrieval needs.",
    "simulate": "Write simulated collocations, lab scans or overpasses.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return _command(cmd_name.replace("-", "_"))


@cache
def _command(name: str) -> click.Command:
    command = getattr(import_module(f"{__name__}.{name}"), name)
    guard_numbers(command)
    return command


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="fdasrf")
def cli() -> None:
    """Fit, convolve and retrieve spectral response functions (SRFs).

    \b
    Example:
      fdasrf demo
    """


@cli.result_callback()
def _print_notes(status: object) -> object:
    context = click.get_current_context()
    for text in dict.fromkeys(context.meta.get(NOTES, ())):
        _say("note", _for_command(text, context.invoked_subcommand))
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0, or 2 after one line about bad input."""
    shown: set[str] = set()
    name = next(iter(sys.argv[1:] if arguments is None else arguments), None)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A "±" or a band's name must not end a run on a terminal that cannot show it.
        sys.stdout.reconfigure(errors="backslashreplace")

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _say("warning", _for_command(message, name))

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show
        try:
            with collect_doubts(), ProgressDisplay() as display, showing_progress(display):
                status = cli.main(arguments, prog_name="fdasrf", standalone_mode=False)
        except click.exceptions.NoArgsIsHelpError as error:
            error.show()
        except click.UsageError as error:
            command = error.ctx.command_path if error.ctx else "fdasrf"
            _say("error", f"{error.format_message()} See '{command} --help'.")
        except InputError as error:
            _say("error", _for_command(error, name))
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            _say("error", f"{place}{error.strerror or error}; check the path and the disk")
        except MemoryError:
            _say("error", "this needs more memory than there is; use fewer or smaller inputs")
        except click.Abort:
            _say("error", "interrupted")
            return 130
        else:
            return status if isinstance(status, int) else 0
    return BAD_INPUT


def _for_command(message: object, name: str | None) -> str:
    command = cli.get_command(click.Context(cli), name or "")
    return with_flags(str(message), command) if command else str(message)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)
