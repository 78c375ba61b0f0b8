"""`mavp fit`."""

import json
import re

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from mavp_gym.scripts.main import build_app
from tests.mavp_gym.fitting.flights import as_csv, as_sd_card, lab_flight
from tests.paths import DATA
from tests.scripts.test_nothing_lost import contents, files_limited_to

pytestmark = pytest.mark.slow


@pytest.fixture
def fit(monkeypatch, capfd, tmp_path):
    """Runs it beside `log00`, which is truncated and has a mistracked marker, and `held-out.csv`."""
    monkeypatch.chdir(tmp_path)
    columns = lab_flight()
    (tmp_path / "held-out.csv").write_text(as_csv({name: each[400:] for name, each in columns.items()}))
    columns["load_x (m)"][150:200] += 0.12
    (tmp_path / "log00").write_bytes(as_sd_card({name: each[:400] for name, each in columns.items()})[:-9])

    def run(line):
        assert not build_app()(["fit", *line.split()], standalone_mode=False)
        return capfd.readouterr().out

    return run


def test_it_saves_a_config_a_plot_and_its_figures(fit, tmp_path):
    results = json.loads(fit("log00 --vehicle crazyflie --test held-out.csv --out mine --json"))
    (test,), (fitted,), parameters = results["test"], results["fit"], results["parameters"]
    flight = lab_flight()
    load, starts = np.column_stack([flight[f"load_{a} (m)"] for a in "xyz"]), np.arange(420, 550, 10)
    errors = load[starts] + 0.5 * (load[starts + 5] - load[starts - 5]) / 0.1 - load[starts + 50]
    assert test["constant_velocity_rmse"] == pytest.approx(np.sqrt((errors**2).sum(axis=1).mean()), rel=0.05)
    assert test["load_rmse"] < 0.015 and test["predictions"] == len(starts)
    assert [each["reason"] for each in fitted["left_out"]] == ["the load's marker is mistracked"]
    assert len(results["warnings"]) == 1 and "log00 is truncated" in results["warnings"][0]
    assert {"quad_mass", "load_mass"} <= set(results["undetermined"])  # flights show only their ratio
    assert json.loads((tmp_path / "mine/results.json").read_text())["test"] == results["test"]

    for env_id in ("MAVPDeliveryCrazyflie-v0", "MAVPHumans-v0"):
        config = gym.make(env_id, config=results["config"]).unwrapped.config
        values = config.vehicle.model_dump() | {"lag": config.lag}
        assert values == {name: each["value"] for name, each in parameters.items()}
        assert not any(config.randomize.values())
    with Image.open(results["plot"]) as plot:
        assert plot.width > 800
    with pytest.raises(FileExistsError, match="--overwrite"):
        fit("log00 --out mine")


def test_the_report_says_what_was_fixed_undetermined_and_left_out(fit, tmp_path):
    report = fit("log00 --fix quad_mass=0.032 --fix vehicle.load_mass=0.005")
    assert re.search(r"load_mass +0.005 .*fixed", report) and re.search(
        r"thrust_gain .*\d +determined", report
    )
    assert re.search("do not determine .*load_drag", report)
    assert re.search(r"Left out of log00: 1.50 to 1.99 s, the load's marker is mistracked", report)
    assert re.search(r"Flights cannot show these.*quad_radius=0.07", " ".join(report.split()))
    assert "quad_mass: 0.032  # fixed" in (tmp_path / "runs/fit/vehicle.yaml").read_text()


def test_a_full_disk_leaves_no_part_of_a_result(mavp, tmp_path):
    line = f"fit {DATA / 'formats' / 'log-v1.csv'} --out"
    mavp(f"{line} old")
    before = contents(tmp_path)
    with files_limited_to(12_000):  # which the config fits in, and the plot does not
        assert "error: Cannot write to new" in mavp(f"{line} new", fails=True)
        mavp(f"{line} old --overwrite --fix quad_mass=0.04", fails=True)
    assert contents(tmp_path) == before and not (tmp_path / "new").exists()
