import json
import socket
from dataclasses import dataclass

import matplotlib
import pytest
from hypothesis import settings

from fdasrf.cli import main
from tests.real_files import ABSENT, SHARED

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real, public files, which are not part of the project."""
    if not SHARED.is_dir():
        pytest.skip(ABSENT)
    return SHARED


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    """fdasrf never touches the network; only a test's own loopback cluster may be reached."""
    connect = socket.socket.connect

    def guarded(self, address):
        if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "::1", "localhost"):
            raise AssertionError(f"tried to reach {address}")
        return connect(self, address)

    monkeypatch.setattr(socket.socket, "connect", guarded)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The one line of a refusal."""
        assert (self.status, self.out) == (2, "")
        (line,) = self.err.splitlines()
        return line


@pytest.fixture
def run(capsys, monkeypatch):
    """Run the command line in this process: run("metrics", path, "--json").json"""
    # On a busy machine a line of progress would join the output.
    monkeypatch.setattr("fdasrf.cli._printing._LOG_SECONDS", float("inf"))

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return run
