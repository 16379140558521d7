"""What every command does with its result: save it, report it and print it."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdasrf.cli._flags import with_flags
from fdasrf.cli._options import output_option, srf_files
from fdasrf.cli._printing import json_option, note_written, print_json
from fdasrf.core.errors import InputError, warn
from fdasrf.io.output import check_outputs

if TYPE_CHECKING:
    from fdasrf.core.result import Result
    from fdasrf.workflows.runner import Run

_report_option = click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE.html",
    help="Also write a self-contained page of plots.",
)


@dataclass(frozen=True)
class Outputs:
    """The values of ``-o``, ``--report`` and ``--json``."""

    output: Path | None = None
    report: Path | None = None
    as_json: bool = False

    @property
    def path(self) -> Path:
        """The output of a command that requires one."""
        assert self.output is not None
        return self.output

    def check(self, inputs: Iterable[Path] = (), *suffixes: str, folder: bool = False) -> None:
        """Refuse, before the work is done, an output that cannot be written or is an input.

        The SRF files that the command has read count as inputs. With `suffixes` the output's
        name must end in one of them, and with `folder` it may be a folder.
        """
        if suffixes and self.output and self.output.suffix.lower() not in suffixes:
            raise InputError(f"{self.output}: end this output's name with {' or '.join(suffixes)}")
        is_folder = folder and self.output and self.output.is_dir()
        check_outputs([None if is_folder else self.output, self.report], [*inputs, *srf_files()])

    def deliver(
        self,
        result: Result,
        *,
        run: Run | None = None,
        saved: bool = False,
        report_options: Mapping[str, Any] | None = None,
        summary_options: Mapping[str, Any] | None = None,
    ) -> None:
        """Save, report and print a result.

        Parameters
        ----------
        result : Result
            It gives its own files, page, JSON and summary.
        run : Run, optional
            The run that made it, whose count of files is printed too.
        saved : bool
            Whether the job has written the output already, as it went.
        report_options, summary_options : mapping, optional
            For the result's ``report`` and ``summary``.
        """
        written = [self.output] if self.output else []
        if self.output and not saved:
            result.save(self.output)
        if self.report:
            try:
                result.report(self.report, **(report_options or {}))
                written.append(self.report)
            except Exception as error:
                # The result stands whatever went wrong in drawing it.
                warn("the report could not be written", detail=str(error) or type(error).__name__)
        self.show(result, run=run, **(summary_options or {}))
        note_written(written)

    def show(self, result: Result, *, run: Run | None = None, **summary_options: Any) -> None:
        """Print a result, as text or as JSON."""
        if self.as_json:
            value = result.to_json()
            print_json(value | run.summary() if run and isinstance(value, dict) else value)
        else:
            command = click.get_current_context().command
            text = re.sub(
                r"(?m)^\s*warning: .*",
                lambda line: with_flags(line[0], command),
                result.summary(**summary_options),
            )
            click.echo(f"{text}\n{run.in_words()}." if run else text)


def outputs(
    output: str | None = None, *, required: bool = False, report: bool = False
) -> Callable[[Any], Any]:
    """Add ``--json``, ``-o`` if `output` gives its help, and ``--report``: the argument `out`."""

    def decorate(command: Callable[..., Any]) -> Any:
        @functools.wraps(command)
        def with_outputs(**given: Any) -> Any:
            out = Outputs(
                given.pop("output", None), given.pop("report", None), given.pop("as_json")
            )
            return command(out=out, **given)

        json_option(with_outputs)
        if report:
            _report_option(with_outputs)
        if output:
            output_option(output, required=required)(with_outputs)
        return with_outputs

    return decorate
