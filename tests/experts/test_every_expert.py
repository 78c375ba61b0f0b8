"""What the expert and the pretrained policy of every environment promise."""

import json
import multiprocessing
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import mavp_gym
from mavp_gym.agents import load_policy
from mavp_gym.agents.policies.loading import pretrained_index
from mavp_gym.evaluation import run_episodes
from mavp_gym.experts import make_expert
from mavp_gym.leaderboard.suite import shipped_suite
from tests.paths import ROOT

BOARD = ROOT / "docs" / "leaderboard.json"


def first_steps(env_id, spec):
    env = gym.make(env_id)
    policy = load_policy(spec, env)
    trace = [env.reset(seed=3)[0]]
    for _ in range(5):
        trace.append(env.step(policy.predict(trace[-1])[0])[0])
    return np.array(trace)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*")
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()}))
def test_a_seed_gives_the_same_flight_in_another_process(method):
    cases = [(env_id, "nmpc") for env_id in mavp_gym.env_ids()] + [
        (env_id, "pretrained") for env_id in pretrained_index()
    ]
    here = {case: first_steps(*case) for case in cases}
    with multiprocessing.get_context(method).Pool(1) as pool:
        there = pool.starmap_async(first_steps, here).get(timeout=600)
    assert [case for case, trace in zip(here, there, strict=True) if (trace != here[case]).any()] == []


@pytest.mark.slow
def test_kernels_leave_torchs_threads_alone():
    code = (
        "import torch, gymnasium as gym; torch.set_num_threads(3)\n"
        "from mavp_gym.experts import make_expert\n"
        "envs = gym.make_vec('MAVPHumans-v0', 2)\n"
        "envs.step(make_expert(envs).predict(envs.reset(seed=0)[0])[0])\n"
        "print(torch.get_num_threads())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3\n"


@pytest.mark.slow
def test_an_episodes_score_does_not_depend_on_those_before_it(env_id):
    env = gym.make(env_id, time_limit=0.5)
    expert = make_expert(env)
    assert run_episodes(env, expert, [1, 2]).tolist() == run_episodes(env, expert, [2, 1]).tolist()[::-1]


def test_a_bad_observation_is_refused_or_flagged_in_silence_and_then_forgotten(env_id, capfd):
    env = gym.make(env_id).unwrapped
    expert = make_expert(env)
    (good, _) = env.reset(seed=0)
    first = expert.predict(good)[0]
    lost = good.copy()
    broken = good.copy()
    broken[env.layout["load_velocity"]] = np.nan
    with pytest.raises(ValueError, match="NaN or infinity in 'load_velocity'"):
        expert.predict(broken)
    for body in ("quad_position", "load_position"):
        lost[env.layout[body]] += 300
    for hopeless in (lost, np.full_like(good, 1e30)):
        assert expert.predict(hopeless)[0] in env.action_space and expert.failed.all()
    assert np.array_equal(expert.predict(good)[0], first) and not expert.failed.any()
    assert capfd.readouterr().out == ""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Tracking", "Waypoints", "Throw"])  # the others' own tests rank all four
def test_the_expert_out_earns_flying_blind_and_crashing_at_once(name):
    env = gym.make(f"MAVP{name}-v0", config="li-sprint" if name == "Tracking" else None)
    expert, blind = (run_episodes(env, make_expert(env, name=each), [0]) for each in ("nmpc", "straight"))
    env.reset(seed=0)
    steps = [env.step(-np.ones(env.action_space.shape))]
    while not any(steps[-1][2:4]):
        steps.append(env.step(-np.ones(env.action_space.shape)))
    assert expert["return"][0] > max(blind["return"][0], sum(step[1] for step in steps))


@pytest.mark.slow
def test_shipped_policies_reproduce_their_rows_of_the_board():
    board = json.loads(BOARD.read_text())
    rows = {
        table["title"]: row
        for table in board["standings"]
        for row in table["rows"]
        if table["track"] == "nominal" and len(table["envs"]) == 1 and row["entry"] == "pretrained"
    }
    assert rows
    for case in shipped_suite(board["suite"], board["suite_version"]).cases(["nominal"], list(rows)):
        env = gym.make(case.env, config=case.overrides)
        flown = run_episodes(env, load_policy("pretrained", env), case.seeds)
        # Another processor may end a few episodes differently.
        assert abs(flown["success"].mean() - rows[case.env]["success_rate"]) < 0.0101, case.env
        assert np.median(flown["time_to_goal"][flown["success"]]) == pytest.approx(
            rows[case.env]["time_to_goal_median"], rel=0.03
        )
