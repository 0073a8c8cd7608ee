import getpass
import json
import os
import tempfile

import pytest
from hypothesis import settings
from typer.testing import CliRunner

os.environ.setdefault("SKERRY_CACHE", os.path.join(tempfile.gettempdir(), f"skerry-tests-{getpass.getuser()}"))
os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def skerry(tmp_path, monkeypatch):
    """Runs a command line in an empty folder, checks its exit status, and returns its result."""
    from skerry.app.cli import app

    monkeypatch.chdir(tmp_path)

    def run(command, *more, status=0):
        result = CliRunner().invoke(app, [*command.split(), *map(str, more)], catch_exceptions=False)
        assert result.exit_code == status, result.output
        if "--json" in command and status != 2:
            result.json = json.loads(result.stdout)
        return result

    return run
