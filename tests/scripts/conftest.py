import sys

import pytest

from mavp_gym.scripts.main import main


@pytest.fixture
def mavp(monkeypatch, capfd, tmp_path):
    """Runs a command line in an empty folder, and returns its stdout; or its stderr, if it is to fail."""
    monkeypatch.chdir(tmp_path)

    def run(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["mavp", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        printed = capfd.readouterr()
        assert bool(ending.value.code) == fails, printed.err
        return printed.err if fails else printed.out

    return run
