import json

import pytest
from hypothesis import settings

from netsim._cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file into a fresh working folder, and return its name."""
    monkeypatch.chdir(tmp_path)

    def write(name, content, encoding="utf-8"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return name

    return write


@pytest.fixture
def command(write, capsys):
    """Run the command line, and return its status, output and errors. With --json the output is parsed."""

    def run(*words):
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return status, json.loads(out) if "--json" in words and not status else out, err

    return run
