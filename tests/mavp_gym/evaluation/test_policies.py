"""What evaluation gives a policy, what it records of it, and a flight's data."""

import copy
import csv
import random

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from mavp_gym.agents import load_policy
from mavp_gym.evaluation import evaluate, record_flight, run_episodes, summarise
from mavp_gym.experts import make_expert
from mavp_gym.experts.safety.safety_filter import Shielded
from mavp_gym.wrappers import OnboardImages

HUMANS = "MAVPHumans-v0"


@pytest.fixture
def env():
    return gym.make(HUMANS, time_limit=0.2, render_mode="rgb_array").unwrapped


class Looks:
    """Drifts sideways, and keeps each observation with what `look` then returned."""

    def __init__(self, look=lambda: None):
        self.look, self.seen = look, []

    def reset(self):
        pass

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.seen.append((observation.copy(), self.look()))
        return np.full((*observation.shape[:-1], 3), 0.3), state


@pytest.mark.parametrize("fly", [run_episodes, evaluate, lambda *given: record_flight(*given[:2], 5)])
def test_the_env_shows_the_flown_episode_and_is_left_as_it_was(env, fly):
    env.reset(seed=99)
    untouched, policy = copy.deepcopy(env), Looks(env.snapshot)
    fly(env, policy, [5, 6])
    assert len(policy.seen) >= 4
    for observation, snapshot in policy.seen:
        assert observation[env.layout["quad_position"]] == pytest.approx(snapshot.quad_position, abs=1e-6)
    assert np.array_equal(env.step([0, 0, 0])[0], untouched.step([0, 0, 0])[0])


@pytest.mark.parametrize(
    ("look", "privileged"),
    [
        (
            lambda env: (
                env.config.room,
                env.get_wrapper_attr("lag"),
                env.layout,
                env.action_space,
                env.task.name,
            ),
            False,
        ),
        (lambda env: env.snapshot(), True),
        (lambda env: env.render().shape, True),
        (lambda env: env.simulator.episodes, True),
        (lambda env: copy.deepcopy(env).step([1, 1, 1]), True),
    ],
)
def test_reading_the_true_state_is_recorded_and_changes_no_flight(env, look, privileged):
    episodes = run_episodes(env, Looks(lambda: look(env)), [1])
    assert (summarise(episodes)["privileged"], summarise(episodes)["onboard_images"]) == (privileged, False)
    assert episodes["return"] == run_episodes(env, Looks(), [1])["return"]


def test_onboard_images_are_those_of_training_and_are_no_privilege(env):
    camera, trained_on = (
        OnboardImages(env, "depth", (16, 16)),
        OnboardImages(gym.make(HUMANS), "depth", (16, 16)),
    )
    policy = Looks(lambda: camera.observation(None)["depth"])
    summary = record_flight(env, policy, 3).summary()
    assert (summary["privileged"], summary["onboard_images"]) == (False, True)
    expected = [trained_on.reset(seed=3)[0], *(trained_on.step([0.3] * 3)[0] for _ in range(3))]
    assert np.array_equal([image for _, image in policy.seen], [each["depth"] for each in expected])


def test_a_policy_cannot_configure_its_environment(env):
    with pytest.raises(RuntimeError, match="must not configure"):
        run_episodes(env, Looks(lambda: env.configure(lag=0.1)), [0])
    assert env.reset(seed=0)[0] in env.observation_space


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_policy_may_step_its_environment_as_a_model_of_its_own(env, vectorized):
    def look_ahead(model):
        model.reset(seed=7)
        model.set_goal([0, 0, 1.5])
        return model.step([1, 0, 0])[1], model.snapshot().time

    expected, policy = look_ahead(copy.deepcopy(env)), Looks(lambda: look_ahead(env))
    policy.vectorized = vectorized
    with pytest.warns(UserWarning, match="separate episode"):
        episodes = run_episodes(env, policy, [0, 1])
    assert {seen for _, seen in policy.seen} == {expected}
    assert (episodes == run_episodes(env, Looks(), [0, 1])).all()


@pytest.mark.parametrize("rows", [None, 64])
@pytest.mark.parametrize("raises", [False, True])
def test_run_episodes_takes_a_policy_that_accepts_only_batches(env, rows, raises):
    class Batched(Looks):
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            count = rows or len(observation[:, 0] if raises else observation)
            return np.full((count, 3), 0.3), state

    policy = Batched()
    vars(policy).update({"batch_size": rows} if rows else {})
    assert (run_episodes(env, policy, range(66)) == run_episodes(env, Looks(), range(66))).all()


@pytest.mark.parametrize("kind", ["single", "batch", "shielded"])
def test_attach_gives_the_simulator_whose_rows_are_flown(env, kind):
    class Oracle(Looks):
        vectorized = memoryless = kind == "batch"

        def attach(self, simulator):
            self.look = lambda: simulator.episodes["bodies"]["quad_position"].copy()

    oracle = Oracle()
    episodes = run_episodes(env, Shielded(env, oracle) if kind == "shielded" else oracle, range(3))
    assert episodes["privileged"].all()
    for observations, positions in oracle.seen:
        assert observations.ndim == 1 + (kind == "batch")
        assert np.atleast_2d(observations)[:, env.layout["quad_position"]] == pytest.approx(
            positions, abs=1e-6
        )


def test_a_policy_file_with_memory_is_asked_only_about_running_episodes(monkeypatch):
    env = gym.make("MAVPHumans-v0")
    policy = load_policy("pretrained", env)
    assert not policy.memoryless
    policy.vectorized = False
    alone = run_episodes(env, policy, range(70))
    policy.vectorized = True
    policy.batch_size = 64  # so that some rows are used again
    rows = []
    run = policy.run
    monkeypatch.setattr(policy, "run", lambda seen, state: rows.append(len(seen)) or run(seen, state))
    assert (run_episodes(env, policy, range(70)) == alone).all()
    assert sum(rows) == alone["steps"].sum()


class Smoothed:
    """A user's wrapper, which passes on the attributes of a policy file, and has a memory of its own for each row."""

    def __init__(self, policy):
        self.policy = policy
        self.last = 0.0

    def __getattr__(self, name):
        return getattr(self.policy, name)

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        action, state = self.policy.predict(observation, state, episode_start)
        going_on = ~episode_start.reshape(*action.shape[:-1], 1)
        self.last = 0.8 * action + 0.2 * going_on * self.last
        return self.last, state

    def reset(self):
        self.policy.reset()
        self.last = 0.0


def test_a_wrapper_with_its_own_memory_keeps_all_its_rows():
    env = gym.make("MAVPHumans-v0")
    policy = Smoothed(load_policy("pretrained", env))
    together = run_episodes(env, policy, range(6))
    policy.vectorized = False
    assert (run_episodes(env, policy, range(6)) == together).all()


def test_only_vectorized_declares_a_batch(env):
    policy = Looks()
    policy.batch_size = 256  # as a Stable-Baselines3 model has, for its minibatches
    run_episodes(env, policy, range(3))
    assert {observation.ndim for observation, _ in policy.seen} == {1}


def test_global_generators_follow_the_seed_and_are_restored(env):
    def draws(seeds):
        policy = Looks(lambda: (random.random(), np.random.rand()))  # noqa: NPY002
        run_episodes(env, policy, seeds)
        return [drawn for _, drawn in policy.seen]

    before = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    assert draws([1, 2]) == draws([1]) + draws([2]) != draws([2, 1])
    assert (random.getstate(), np.random.get_state()[1].tolist()) == before  # noqa: NPY002


def test_an_action_without_a_state_is_explained(env):
    policy = Looks()
    policy.predict = lambda *given, **named: np.zeros(3)
    with pytest.raises(ValueError, match=r"the pair \(action, state\)"):
        run_episodes(env, policy, [0])


@pytest.mark.parametrize("vectorized", [False, True])
def test_any_whole_number_is_a_seed(env, vectorized):
    seeds, policy = [np.uint32(2**32 - 1), np.uint64(2**64 - 1), 10**30], Looks()
    policy.vectorized = vectorized
    episodes = run_episodes(env, policy, seeds)
    assert episodes["seed"].tolist() == seeds and summarise(episodes)["episodes"] == 3
    env.reset(seed=10**30)
    assert episodes["return"][2] == pytest.approx(sum(env.step([0.3] * 3)[1] for _ in range(4)))
    for bad in (-1, 1.5):
        with pytest.raises(ValueError, match="whole number"):
            run_episodes(env, policy, [bad])


@pytest.mark.parametrize("name", ["Humans", "Tunnel", "Tracking", "Throw"])
def test_the_csv_holds_the_true_state_and_commands_that_replay_it(name, tmp_path):
    env = gym.make(f"MAVP{name}-v0", time_limit=0.2, lag=0.02, wind={"speed": 1}).unwrapped
    policy, generator = make_expert(env, name="hover"), np.random.default_rng(0)
    policy.act = lambda *given: generator.uniform(-0.3, 0.3, (1, *env.action_space.shape))
    record_flight(env, policy, 2).save_csv(tmp_path / "flight.csv")
    rows = list(csv.DictReader((tmp_path / "flight.csv").read_text().splitlines()))
    env.reset(seed=2)
    for row in rows:
        truth, actions = env.snapshot(), [row[f"action_{action}"] for action in env.task.vehicle.actions]
        assert (float(row["time_s"]), row["format_version"]) == (truth.time, "1")
        assert [float(row[f"load_velocity_{axis}_m_s"]) for axis in "xyz"] == truth.load_velocity.tolist()
        assert set(truth.state.tolist()) <= {float(cell) for cell in row.values() if cell}
        angles = [float(row[f"quad_{angle}_rad"]) for angle in ("yaw", "pitch", "roll")]
        assert Rotation.from_euler("ZYX", angles).as_matrix() == pytest.approx(truth.quad_rotation, abs=1e-9)
        if row is not rows[-1]:
            env.step(list(map(float, actions)))
    assert len(rows) > 4 and not any(actions)
    assert name != "Tunnel" or {"state_cable_rate_m_s", "state_body_rates_2_rad_s"} <= rows[0].keys()


def test_a_failed_solve_shows_through_the_safety_filter(env):
    observation, _ = env.reset(seed=0)
    policy = Shielded(env, make_expert(env))
    policy.predict(observation)
    assert not policy.failed.any()
    for body in ("quad_position", "load_position"):
        observation[env.layout[body]] += 300
    policy.predict(observation)
    assert policy.failed.all()
