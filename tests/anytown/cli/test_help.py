import pytest
from typer.main import get_command

from anytown.cli import app


@pytest.mark.parametrize("command", get_command(app).commands)
def test_every_command_has_its_help(cli, command):
    status, out, _ = cli(command, "--help")
    assert status == 0
    assert "Usage:" in out
