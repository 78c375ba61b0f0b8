"""The task, and not a reward weight, decides whether results are ranked by time or by error."""

from mavp_gym.jobs import open_runner
from mavp_gym.tasks.base import Task
from mavp_gym.tasks.circle import Circle
from tests.leaderboard.test_leaderboard import SUITE, score


def test_a_reward_weight_does_not_select_the_figure_and_an_edit_shows(tmp_path):
    with open_runner(1) as runner:
        for env, weight, by_error in [("MAVPHumans-v0", 1, False), ("MAVPCircle-v0", 0, True)]:
            config = {"time_limit": 0.2, "reward": {"tracking": weight}}
            suite = SUITE | {"environments": [{"env": env, "config": config}]}
            (result,) = score(runner, tmp_path / env, ["hover"], ["calm"], 2, suite).values()
            assert (result.follows, result.inconsistencies()) == (by_error, [])
    edited = result.model_copy(update={"ranked_by": "time_to_goal"}).sealed()
    assert edited.inconsistencies() == ["it is ranked by another figure than its task"]


def test_a_task_that_declares_no_figure_is_ranked_as_in_the_first_release(tmp_path, monkeypatch):
    monkeypatch.setattr(Circle, "ranked_by", Task.ranked_by)
    with open_runner(1) as runner:
        for weight in (0, 1):
            config = {"time_limit": 0.2, "reward": {"tracking": weight}}
            suite = SUITE | {"environments": [{"env": "MAVPCircle-v0", "config": config}]}
            (result,) = score(runner, tmp_path / str(weight), ["hover"], ["calm"], 2, suite).values()
            assert (result.follows, result.inconsistencies()) == (bool(weight), [])
