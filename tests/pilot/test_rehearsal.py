import json

import gymnasium as gym
import numpy as np
import pytest
from typer.testing import CliRunner

from mavp_gym import ConfigError
from mavp_gym.evaluation import record_flight
from mavp_gym.experts import make_expert
from mavp_gym.pilot import Pilot, rehearse, replay
from mavp_gym.pilot.simulated.mocap import CLOCK_START, Faults, MotionCapture
from mavp_gym.scripts.main import build_app
from tests.paths import ROOT, SHARED
from tests.pilot.conftest import ENV, Weave


def test_the_measurements_have_the_faults_that_were_asked_for():
    class Recorder(list):
        def measure(self, stamp, **frame):
            self.append((now.time, stamp - CLOCK_START, frame))

    env, frames = gym.make(ENV, n_humans=0).unwrapped, Recorder()
    capture = MotionCapture(Faults(rate=200, drop=0.2, latency=0.1, outliers=0.1, blackout=(2, 3)), seed=0)
    env.reset(seed=0)
    for _ in range(100):
        now = env.snapshot()
        capture.deliver(now, {"people": {"clock": np.array([1000 * now.time, 0, 0])}}, frames.measure)
        env.step([0, 0, 0])
    timed = [
        (at, stamp, frame["people"]["clock"][0] / 1000) for at, stamp, frame in frames if frame["people"]
    ]
    arrivals, stamps, true = np.array(timed).T
    assert len(frames) == pytest.approx(200 * 3.85, abs=5) and not ((true > 2.001) & (true < 2.999)).any()
    assert np.mean([frame["load"] is None for *_, frame in frames]) == pytest.approx(0.2, abs=0.04)
    assert np.std(stamps - true) == pytest.approx(0.01, rel=0.1)
    assert (arrivals - true).min() > 0.099 and (np.diff(true) < 0).any()


def test_the_command_scores_the_policy_with_and_without_a_pilot():
    line = (
        f"rehearse --env {ENV} --episodes 4 --seed 0 --set conditions=field --set n_humans=1 --outliers 0.02"
    )
    done = CliRunner().invoke(build_app(), [*line.split(), "--json"], catch_exceptions=False)
    result = json.loads(done.stdout)
    assert result["pilot"]["success_rate"] >= 0.75 <= result["simulator"]["success_rate"]
    assert not result["pilot"]["privileged"] and result["faults"]["drop"] == 0.05
    assert result["warnings"] == []


@pytest.mark.parametrize("was_reset", [False, True])
def test_a_policy_that_reads_the_true_state_is_refused_though_it_does_not_say_so(was_reset):
    class Peeks(Weave):
        def predict(self, *arguments, **keywords):
            env.snapshot()
            return super().predict(*arguments, **keywords)

    env = gym.make(ENV, conditions="sensing").unwrapped
    if was_reset:
        env.reset(seed=0)
    with pytest.raises(ConfigError, match="true state"):
        Pilot(env, Peeks(env))


def test_a_pilot_without_measurements_gets_nowhere():
    env = gym.make(ENV, conditions="sensing", n_humans=0, time_limit=3)
    result = rehearse(env, Pilot(env), [0], blackout=(0.2, 9))
    assert result["final_error_mean"] > 3 and result["alarm_rate"] == 1
    assert (1 - result["stale_rate"]) * 3 == pytest.approx(0.2 + 0.25, abs=0.06)
    for faults in ({"drop": 5}, {"mistake": "upside-down"}):
        with pytest.raises(ConfigError, match=next(iter(faults))):
            rehearse(env, Pilot(env), [0], **faults)


def replayed(*logs):
    line = ["replay", *map(str, logs), "--json"]
    return json.loads(CliRunner().invoke(build_app(), line, catch_exceptions=False).stdout)


def test_a_simulated_flights_log_is_predicted_better_than_by_constant_velocity(tmp_path):
    env = gym.make(ENV, n_humans=0)
    record_flight(env, make_expert(env), 0).save_csv(tmp_path / "flight.csv")
    (result,) = replayed(tmp_path / "flight.csv")
    assert result["hovers"] == 0 and result["load_rmse"] < result["own_velocity_rmse"] / 1.5
    with pytest.raises(ConfigError, match="does not fit vehicle"):
        replay(
            Pilot(gym.make(ENV, conditions="field", vehicle={"cable_length": 0.9})), tmp_path / "flight.csv"
        )


def test_a_log_with_y_up_is_refused():
    with pytest.raises(ConfigError, match="z must point up"):
        replay(Pilot(gym.make(ENV), "hover"), ROOT / "tests" / "data" / "pilot" / "y_up.csv")


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "flights").exists(), reason="needs the real flights")
def test_real_flights_raise_no_alarm_and_are_predicted_better_than_by_constant_velocity():
    pilot = Pilot(gym.make(ENV), "hover")
    results = [replay(pilot, SHARED / "flights" / f"log{n}.usd") for n in (182, 201, 202, 204, 205)]
    with_a_hole, *whole = results
    for result in results:
        assert result["finite"] and result["predictions"] > 0.85 * result["commands"]
        assert result["load_rmse"] < result["constant_velocity_rmse"]
        assert not result["failure"] and result["heading_error"] == 0
    assert not any(result["hovers"] for result in whole)
    assert with_a_hole["hovers"] == pytest.approx(1.3 / 0.05, abs=3)
