import shlex

import pytest
from typer.testing import CliRunner

from jaxmort.cli.commands import app


@pytest.fixture
def run(small, tmp_path, monkeypatch):
    """Runs a command in an empty folder that holds `small` as data.csv."""
    monkeypatch.chdir(tmp_path)
    small.to_frame().to_csv("data.csv", index=False)

    def invoke(line, status=0):
        # The cache is a setting of the whole process; test_process.py tries it apart.
        result = CliRunner().invoke(app, [*shlex.split(line), "--no-cache"])
        assert result.exit_code == status, result.output
        assert "Traceback" not in result.output
        return result

    return invoke
