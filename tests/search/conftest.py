import sys

import pytest

from streamloc.cli.app import main


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    """The real command, in this process and in `tmp_path`. Gives exit code, output, errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["streamloc", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return run
