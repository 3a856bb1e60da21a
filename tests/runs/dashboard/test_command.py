"""What `serve` refuses before it starts."""

import os
import socket
from importlib.metadata import PackageNotFoundError

import pytest

from runs import dashboard
from runs.cli import main


@pytest.fixture
def refusal(capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))  # the command sets Solara's variables

    def refuse(*arguments):
        assert main(["serve", "--no-open", *arguments]) == 2
        printed = capsys.readouterr()
        assert printed.out == ""
        [line] = printed.err.splitlines()
        return line

    return refuse


def test_a_port_in_use(refusal):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"Port {port} is in use. Choose another with --port" in refusal("--port", str(port))


def test_a_scenario_that_makes_no_market(refusal):
    message = refusal("--port", "0", "--set", "providers.sp1.strategy=shady")
    assert "Did you mean 'shade'?" in message


@pytest.mark.parametrize("installed", [None, "3.0.0"])
def test_a_missing_or_wrong_extra(refusal, monkeypatch, installed):
    def version(name):
        if installed is None:
            raise PackageNotFoundError(name)
        return installed

    monkeypatch.setattr(dashboard, "version", version)
    assert refusal().endswith("Run: pip install 'cachemarket[viz]'")
