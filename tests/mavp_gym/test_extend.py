"""What a user's task or vehicle declares, and the errors that its author may meet."""

import pytest

from mavp_gym import ConfigError
from mavp_gym.agents import load_policy
from mavp_gym.envs.single import MAVPEnv
from mavp_gym.extend import (
    Bebop,
    BebopEnvConfig,
    BebopTask,
    Block,
    Layout,
    Region,
    RewardTerm,
    register_expert,
)
from mavp_gym.formats.schema import shipped
from mavp_gym.leaderboard.suite import Case


def test_a_tasks_constants_are_what_its_config_adds():
    class Config(BebopEnvConfig):
        pad: Region
        laps: int = 2
        offset: tuple[float, float] = (0, 0)
        label: str = ""

    settings = BebopTask.settings.fget(type("Laps", (), {"config": Config}))
    assert settings.names == ("detection_range", "pad", "laps", "offset")
    assert (settings["pad"].names, settings["laps"].kind, settings["offset"].shape) == (
        ("low", "high"),
        "i",
        (2,),
    )


def test_a_function_that_is_not_compiled_is_named():
    with pytest.raises(TypeError, match=r"Plain\.judge .* @jit"):

        class Plain(BebopTask):
            @staticmethod
            def judge(episode, settings):
                return 0


@pytest.mark.parametrize("name", ["Mine", "a:b", "pretrained", ""])
def test_an_experts_name_must_be_one_that_policy_can_select(name):
    with pytest.raises(ConfigError, match="cannot name an expert"):
        register_expert("nothing", print, name)


@pytest.mark.parametrize(
    ("env_id", "cause"),
    [
        ("absent:Cart-v0", "Cannot import absent.*PYTHONPATH"),
        ("./cart.py:Cart-v0", "not a module's name"),
        ("Cart-v0", "give module:Id-v0"),
    ],
)
def test_an_id_that_cannot_be_found_says_why(env_id, cause):
    with pytest.raises(ConfigError, match=cause):
        MAVPEnv(env_id)


def test_a_shipped_id_keeps_its_pretrained_policy_behind_a_module():
    envs = MAVPEnv("mavp_gym:MAVPHumans-v0"), MAVPEnv("MAVPHumans-v0")
    assert load_policy("pretrained", envs[0]).model == load_policy("pretrained", envs[1]).model


@pytest.mark.parametrize(
    ("base", "members", "cause"),
    [
        (BebopTask, {"ranked_by": "speed"}, "one of time_to_goal, error"),
        (BebopTask, {"reward_terms": (RewardTerm("crash"),)}, "already has a reward term 'crash'"),
        (Bebop, {"name": "My drone"}, "lower-case letters"),
    ],
)
def test_a_wrong_declaration_is_named(base, members, cause):
    with pytest.raises(TypeError, match=cause):
        type("Mine", (base,), members)


@pytest.mark.parametrize(
    "symmetries", [{"z": Bebop.actions}, {"x": ("-pitch", "roll")}, {"y": ("pitch", "-rol", "climb")}]
)
def test_a_wrong_symmetry_is_named(symmetries):
    with pytest.raises(ConfigError, match="symmetries must name each of its actions once"):
        _ = type("Mine", (Bebop,), {"symmetries": symmetries})().action_mirrors


@pytest.mark.parametrize(
    ("members", "lacking"),
    [
        ({"state": Layout(quad_position=3, load_position=3)}, "load_velocity, quad_velocity"),
        ({"bodies": lambda self, x, p: vars(x)}, "cable_end"),
    ],
)
def test_a_body_that_is_left_out_is_named(members, lacking):
    with pytest.raises(ConfigError, match=f"`bodies` must give {lacking}"):
        _ = type("Mine", (Bebop,), members)().observed


def test_a_mirror_rule_is_made_of_signs():
    with pytest.raises(ConfigError, match="'tilt' declares no rule"):
        Layout(tilt=Block(2, mirror={"x": "+x"})).mirror("x")


def test_results_name_a_vehicle_and_not_the_file_of_its_parameters():
    type("FromFile", (Bebop,), {"name": "from_file", "defaults": str(shipped("vehicles", "bebop"))})
    own = Case.build("nominal", "MAVPHumans-v0", {"vehicle_type": "from_file"}, range(2))
    assert (own.vehicle, Case.build("nominal", "MAVPThrow-v0", {}, range(2)).vehicle) == (
        "from_file",
        "slack",
    )
