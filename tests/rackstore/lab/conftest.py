"""The real command, run in this process so that the tests share its imports and built codes."""

import json
import signal
import sys

import pytest

from rackstore.cli.main import run


class Command:
    def __init__(self, capture, monkeypatch):
        self._capture, self._monkeypatch = capture, monkeypatch

    def run(self, *arguments):
        self._monkeypatch.setattr(sys, "argv", ["rackstore", *map(str, arguments)])
        handler = signal.getsignal(signal.SIGTERM)
        try:
            with pytest.raises(SystemExit) as ended:
                run()
        finally:
            signal.signal(signal.SIGTERM, handler)
        return ended.value.code, *self._capture.readouterr()

    def __call__(self, *arguments):
        status, output, errors = self.run(*arguments)
        assert not status, errors
        return output

    def json(self, *arguments):
        return json.loads(self(*arguments, "--json"))

    def refusal(self, *arguments):
        status, output, errors = self.run(*arguments)
        assert (bool(status), output, errors.count("\n")) == (True, "", 1), errors
        return errors


@pytest.fixture
def rackstore(capfd, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Command(capfd, monkeypatch)
