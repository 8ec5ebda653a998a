import pytest
from typer.testing import CliRunner

from streamloc.cli.app import _COMMANDS, build_app


@pytest.mark.parametrize("words", ["", *_COMMANDS, "fleet worker"])
def test_help_shows_whole_flags_and_no_value_after_a_switch(words):
    app = build_app(words.partition(" ")[0])
    result = CliRunner().invoke(app, [*words.split(), "--help"], env={"COLUMNS": "80"})
    assert result.exit_code == 0, result.exception
    assert "--help" in result.output
    assert "<bool" not in result.output and "…" not in result.output
