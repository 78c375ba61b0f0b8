"""docs/own-drone.md, followed literally, but for the one command that needs a real drone."""

import re
import runpy
import shlex
import sys

import pytest
from typer.testing import CliRunner

from mavp_gym.scripts.main import build_app
from tests.paths import ROOT
from tests.test_docs import blocks

PAGE = ROOT / "docs" / "own-drone.md"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_the_page_leads_from_a_ulog_to_a_dry_run(tmp_path, monkeypatch):
    for extra in ("pybullet", "pyulog", "pymavlink"):
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["px4_flight", str(tmp_path)])
    runpy.run_module("tests.mavp_gym.logs.px4_flight", run_name="__main__")
    (tmp_path / "room.yaml").write_text(blocks(PAGE, "yaml")[0])
    script = "".join(blocks(PAGE, "sh")).replace("\\\n", "")
    printed = []
    for line in re.findall(r"^mavp (.*)", script, re.MULTILINE):
        if "--link" in line and "--link simulated" not in line:
            continue
        done = CliRunner().invoke(build_app(), shlex.split(line), catch_exceptions=False)
        assert done.exit_code == 0, line
        printed.append(done.stdout)
    assert printed[-2:] == ["The task is complete.\n", "The dry run has passed, and nothing was armed.\n"]
