"""The real command, run in this process so that the tests share its imports and built codes."""

import json

import pytest

from tests.support.command import run_here


class Command:
    def __init__(self, capture):
        self._capture = capture

    def run(self, *arguments):
        return run_here(*arguments), *self._capture.readouterr()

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
    return Command(capfd)
