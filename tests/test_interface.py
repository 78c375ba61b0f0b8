"""What users may rely on. Lines may be added to these lists; changing or removing one breaks a promise."""

import ast
import importlib
import inspect
import pkgutil
import re
from enum import Enum

import pytest
import typer

from mavp_gym.scripts.main import build_app
from tests.paths import ROOT

NAMES = {
    "mavp_gym": """
        ConfigError
        __version__
        env_ids()
        parallel_env(env_id="MAVPTeam-v0", **keywords)
        dynamics(env, period=None, smooth=False)
        Dynamics
    """,
    "mavp_gym.experts": """
        make_expert(env, solver="realtime", config=None, name="nmpc", threads=1, extra=None)
        SafetyFilter(env, config=None)
        SafetyFilter.intervention_rate
    """,
    "mavp_gym.agents": """
        load_policy(spec, env, solver="realtime")
        make_differentiable_env(env_id, n_envs=1, margin=0.15, config=None, **keywords)
        make_vec_env(env_id, n_envs=1, seed=None, config=None, **keywords)
        save_onnx(model, path, env=None)
    """,
    "mavp_gym.agents.features": """
        RelativeExtractor(observation_space, env_id="MAVPHumans-v0", widths=(48, 48), vehicle_type=None)
        RelativeObservation(env)
        VectorRelativeObservation(env)
    """,
    "mavp_gym.agents.sb3": """
        RecipeEnv(recipe, overrides=None)
        RecipeEnv.policy_kwargs
        RecipeEnv.save_policy(self, model, path)
        ActorCritic
        Muon
    """,
    "mavp_gym.evaluation": """
        BENCHMARK_START
        episode_scores(episodes, env)
        evaluate(env, policy, seeds, progress=None)
        list_failures(episodes)
        record_flight(env, policy, seed, options=None)
        run_episodes(env, policy, seeds, progress=None)
        summarise(episodes)
        Flight.summary(self)
        Flight.columns(self)
        Flight.save_csv(self, path)
    """,
    "mavp_gym.pilot": """
        Pilot(env, policy="nmpc", stale_after=0.25, forget_after=1.0, max_thrust=None)
        Pilot.check(self, time, phase="hanging")
        Pilot.stop(self, reason="It was told to stop.")
        Pilot.set_radius(self, person, radius)
        Pilot.forget(self, person)
        Pilot.measure(self, time, *, drone=None, attitude=None, load=None, people=None, boxes=None)
        Pilot.command(self, time)
        Pilot.set_goal(self, goal)
        Pilot.reset(self, seed=None)
        Pilot.override(self, values)
        Pilot.estimate(self, ahead=0.0)
        Pilot.diagnostics(self)
        Command
        rehearse(env, pilot, seeds, progress=None, **faults)
        replay(pilot, path, columns=None, load_file=None, full_thrust=None)
        fly(pilot, link, height=None, patience=2.0)
        take_over(pilot, link, patience=2.0, wait=300.0)
        dry_run(pilot, link, height=None, handover=False)
        listen(pilot, link, source, drone="drone", load="load", ignore=(), origin=...)
        relay(pilot, link, bodies, ignore=(), time=None)
        Link
        Outcome
        CrazyflieLink(cf, full_thrust=0.48)
    """,
    "mavp_gym.pilot.links.px4": """
        PX4Link(address, full_thrust, send_poses=True)
    """,
    "mavp_gym.wrappers": """
        OnboardImages(env, kind="rgb", size=(64, 64))
        VectorOnboardImages(env, kind="rgb", size=(64, 64))
    """,
    "mavp_gym.extend": """
        register(env_id, task, defaults, summary="")
        register_expert(task, factory, name="nmpc")
        Task.draw(episode, settings, obstacles)
        Task.judge(episode, settings)
        Task.observe(out, episode, settings, obstacles, seen)
        Task.memory
        Task.observed
        Task.options
        Task.reported
        BebopTask
        EnvConfig
        BebopEnvConfig
        Region
        Layout(**shapes)
        RUNNING
        SUCCESS
        FAILURE
        Bebop.config
        CameraDrone.config
        Crazyflie.config
        Quadrotor.config
        Pulley.config
        SlackCable.config
        jit(function)
        record(*fields)
        copy(target, source)
        distance(a, b)
        draw_point(point, region, world)
        uniform(stream, low, high)
        judge_stay(episode, there, hold_time)
        Terms(residuals=..., constraints=())
        ExtraTerms.terms(x, u, time, seen, config)
        TaskMPCConfig
        TaskMPC(env, solver="realtime", config=None)
        TaskMPC.config_type
        TaskMPC.terms(x, u, time, seen, config)
        TaskMPC.predict(self, observation, state=None, episode_start=None, deterministic=True)
        TaskMPC.reset(self)
        TaskMPC.planned_path(self, row=0)
        TaskMPC.failed
        TaskMPC.obstacle_terms(x, time, obstacle, config)
        Task.reward_terms
        Task.causes
        Task.ranked_by
        Task.goal_body
        Reward
        RewardTerm(name, cost=False)
        Navigation
        Delivery
        Block(shape, unit="", frame=None, mirror=..., point=False)
        POSITION
        VELOCITY
        GRAVITY
        Vehicle.rate(self, x, u, p, air)
        Vehicle.rest(self, p, position, direction)
        Vehicle.orientation(self, x, p)
        Vehicle.project(self, before, after, p)
        Vehicle.bodies(self, x, p)
        Vehicle.geometry(self, x, p)
        Airframe(position, velocity, rotation, radius, half_height)
        Load(position, velocity, radius, thrown=False)
        Cable(start, end, length=0.0)
        Task.load_may_rest
        rest_load(episode, settings, x, y, height)
        Vehicle.observe(self, x, p)
        Vehicle.input_map(self, p)
        Vehicle.cable_range(self, p)
        Vehicle.planning_rate(self, x, u, p, air)
        Vehicle.filters(self)
        Vehicle.derived
        Vehicle.max_step
        Vehicle.symmetries
        Vehicle.bullet_model
        VehicleConfig
        Filter(blocks, measure, unscented=True)
        cable_pull(x, p, quad_free, load_free)
        keep_cable_length(before, x, p)
        load_drag(p, airspeed)
        euler_rotation(roll, pitch, yaw)
        check_conformance(env_id, **keywords)
        ConformanceError
    """,
}
# A default follows =, and ! marks what must be given.
FLIGHT = "--env=MAVPHumans-v0 --solver=realtime --config --set --out --overwrite --json"
COMMANDS = {
    "list": "--json",
    "fly": f"{FLIGHT} --policy --seed=0 --backend --video --camera=overview --size=640x400 --gif --no-gif",
    "eval": f"{FLIGHT} --policy --episodes=100 --seed=1000000000 --workers",
    "collect": f"{FLIGHT} --policy=nmpc --episodes=100 --seed=0 --dataset-id --workers --ray --attach",
    "train": "ARGUMENT --out --env --seed --seeds --workers --ray --device --set --resume --overwrite --json",
    "leaderboard": "--policy --name --attach --suite=standard --track --env --episodes --out --workers --ray "
    "--timeout=10.0 --recheck --overwrite --json",
    "report": "ARGUMENT! --out --replays=True --no-replays=True --workers --overwrite --json",
    "verify": "ARGUMENT! --policy! --attach --suite --episodes=20 --workers --json",
    "rehearse": "--env=MAVPDelivery-v0 --policy=nmpc --episodes=100 --seed=1000000000 --config --set --rate=100.0 "
    "--drop=0.05 --jitter=0.01 --latency=0.0 --outliers=0.0 --json",
    "replay": "ARGUMENT! --env=MAVPDeliveryCrazyflie-v0 --policy=nmpc --config --set "
    "--vehicle --fix --columns --load --json",
    "pilot": "--link! --mocap --env=MAVPCourier-v0 --policy=nmpc --config --set --arm --handover --dry-run "
    "--drone=drone --load=load --ignore --radius --send-poses=True --no-send-poses=True --full-thrust --height "
    "--patience=2.0 --seed --json",
    "simulate": "--port! --mocap-port! --env=MAVPCourier-v0 --config --set --seed=0 --handover --fault --onset=2.0",
    "export": "ARGUMENT! --env=MAVPHumans-v0 --config --set --out --overwrite --json",
    "plan": "ARGUMENT! --set --out --overwrite --json",
    "fit": "ARGUMENT! --vehicle=crazyflie --test --fix --columns --load --out --overwrite --json",
    "reproduce": "ARGUMENT! --quick --out --overwrite --json",
    "bench": "--only --json",
}
LINES = [(module, line.strip()) for module, lines in NAMES.items() for line in lines.strip().splitlines()]


def still_accepts(function, pinned):
    """Whether every call that the `pinned` parameters allowed means the same. `...` stands for any default."""
    old, new = (inspect.signature(each).parameters for each in (eval(f"lambda {pinned}: None"), function))
    kept = all(
        name in new
        and new[name].kind == was.kind
        and (was.default is was.empty or was.default in (new[name].default, ...))
        and (was.kind != was.POSITIONAL_OR_KEYWORD or list(new).index(name) == index)
        for index, (name, was) in enumerate(old.items())
    )
    added = [each for name, each in new.items() if name not in old]
    return kept and all(
        each.default is not each.empty or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        for each in added
    )


@pytest.mark.parametrize(("module", "line"), LINES, ids=[line.partition("(")[0] for _, line in LINES])
def test_a_public_name_keeps_its_signature(module, line):
    name, bracket, parameters = line.removesuffix(")").partition("(")
    assert name.partition(".")[0] in importlib.import_module(module).__all__
    found = pkgutil.resolve_name(f"{module}:{name}")
    if bracket:
        assert still_accepts(getattr(found, "py_func", found), parameters)


@pytest.mark.parametrize(
    "line",
    [
        "single:MAVPEnv.configure(self, **keywords)",
        "single:MAVPEnv.set_goal(self, goal)",
        "vector:MAVPVectorEnv.configure(self, **keywords)",
        "vector:MAVPVectorEnv.set_goal(self, goals, mask=None)",
        "vector:MAVPVectorEnv.get_attr(self, name)",
        "vector:MAVPVectorEnv.set_attr(self, name, values)",
    ],
)
def test_an_environments_method_keeps_its_signature(line):
    name, _, parameters = line.removesuffix(")").partition("(")
    assert still_accepts(pkgutil.resolve_name(f"mavp_gym.envs.{name}"), parameters)


def test_additions_pass_and_breaks_do_not():
    assert still_accepts(lambda a, b=1, c=2, *, d=3: None, "a, b=1")
    breaks = [lambda a: 0, lambda a, b=2: 0, lambda a, c=1: 0, lambda a, c=0, b=1: 0, lambda a, b=1, *, c: 0]
    assert not any(still_accepts(function, "a, b=1") for function in breaks)


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_flags_and_their_defaults(name):
    found = set()
    for parameter in typer.main.get_command(build_app()).commands[name].params:
        default = parameter.default.value if isinstance(parameter.default, Enum) else parameter.default
        ending = "!" if parameter.required else "" if default is None or default is False else f"={default}"
        for flag in (*parameter.opts, *parameter.secondary_opts):
            found.add((flag if flag.startswith("-") else "ARGUMENT") + ending)
    pinned = set(COMMANDS[name].split())
    assert pinned - found == set()
    assert [flag for flag in found - pinned if flag.endswith("!")] == []


def test_no_inner_module_looks_public():
    marked = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for folder in ("mavp_gym", "experts", "agents", "pilot", "leaderboard", "scripts")
        for path in (ROOT / folder).rglob("*.py")
        if re.search(r"^__all__\b", path.read_text(encoding="utf-8"), re.M)
    }
    assert {name if name.startswith("mavp_gym") else f"mavp_gym.{name}" for name in marked} == set(NAMES)


def test_the_docs_import_only_public_names():
    pages = "\n".join(
        page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    )
    imports = [
        (node.module, name.name)
        for code in re.findall(r"^```python\n(.*?)^```", pages, re.S | re.M)
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mavp_gym")
        for name in node.names
    ]
    assert len(imports) > 10
    for module, name in imports:
        assert name in getattr(importlib.import_module(module), "__all__", ()), f"{module}.{name}"
