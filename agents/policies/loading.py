"""From the name of a policy to the policy."""

import os
from collections.abc import Iterable
from pathlib import Path

from mavp_gym.agents.policies.policy_file import OnnxPolicy, read_model
from mavp_gym.agents.policies.ranges import warn_outside_ranges
from mavp_gym.agents.policies.specs import SHIPPED, Spec, parse_spec, policy_file
from mavp_gym.envs.common import BaseEnv
from mavp_gym.envs.unwrapping import AnyEnv, require_raw, unwrap
from mavp_gym.errors import ConfigError
from mavp_gym.evaluation.randomness import seeded_generators
from mavp_gym.experts.registry import expert_names, make_expert
from mavp_gym.experts.safety.safety_filter import Shielded
from mavp_gym.formats import schema
from mavp_gym.formats.files import user_path
from mavp_gym.policy import Policy, as_policy, declared_kind
from mavp_gym.registry import bare_id, import_module
from mavp_gym.sim.seeds import BENCHMARK_START

PRETRAINED = Path(__file__).parents[1] / "pretrained"
INDEXES = {"pretrained": "index.yaml", "hybrid": "hybrid.yaml"}


def load_policy(spec: str | os.PathLike[str], env: AnyEnv, solver: str = "realtime") -> Policy:
    """The policy that `spec` names, which is one of these:

    - `nmpc`, `straight`, `hover`, ...: this environment's expert or a baseline.
    - `nmpc:paper`, `nmpc:mine.yaml`: the same, with a shipped preset or a file of settings.
    - `pretrained`: the learned policy that ships for this environment.
    - `pretrained:MAVPHumans-v0`: the one that ships for another.
    - `hybrid`, `hybrid:MAVPDelivery-v0`: likewise, the shipped policy that plans, for the Delivery ids.
    - `policy.onnx`, `runs/demo`: any ONNX file whose shapes fit, or the best one of a training run.
    - `package.module:factory`: what `factory(env)` returns.
    - `shielded:SPEC`: any of these behind the safety filter.

    Args:
        spec: One of the forms above, or the path of a policy file or a run.
        env: The environment that the policy is to fly, which must give raw observations.
        solver: An expert's solver, as for `make_expert`. Other policies have none.

    Returns:
        A policy whose `predict` is that of Stable-Baselines3.
    """
    base = unwrap(env)
    if isinstance(spec, str):
        parsed = parse_for(spec, base)
    else:
        path = policy_file(user_path(spec))
        parsed = Spec("onnx", str(path))
    # An expert checks by itself, and a factory may well be written for the wrappers that it is given.
    if parsed.form in ("onnx", *SHIPPED) or (parsed.form == "factory" and parsed.shielded):
        require_raw(env, f"The policy {spec}")
    return _build(parsed, env, solver)


def load_seeded(spec: str | Spec, env: AnyEnv, solver: str, model: bytes | None = None) -> Policy:
    """`load_policy` as every command calls it. `model` is the policy's file, if it has been read already.

    A factory that draws from the global generators gives the same policy in every command and process.
    """
    if isinstance(spec, str):
        spec = parse_for(spec, unwrap(env))
    if spec.form == "factory":
        with seeded_generators(BENCHMARK_START):  # apart, since torch can be seeded only once it is imported
            import_module(spec.target.partition(":")[0])
    with seeded_generators(BENCHMARK_START):
        return _build(spec, env, solver, model)


def parse_for(spec: str, env: BaseEnv) -> Spec:
    """`parse_spec`, with the names that this environment has on offer."""
    return parse_spec(spec, expert_names(env.task.name), shipped_names([env.env_id]))


def _build(spec: Spec, env: AnyEnv, solver: str, model: bytes | None = None) -> Policy:
    if spec.form == "expert":
        policy = make_expert(env, solver=solver, config=spec.settings, name=spec.target)
    elif spec.form == "factory":
        policy = _call_factory(spec.target, env)
    else:
        base = unwrap(env)
        path = Path(spec.target)
        if spec.form in SHIPPED:
            path = pretrained_path(spec.target or base.env_id, spec.form)
        if model is None:
            model = read_model(path)
        policy = OnnxPolicy(env, model, str(path))
        warn_outside_ranges(path.name, policy.metadata, base.config)
    return Shielded(env, policy) if spec.shielded else policy


def pretrained_index(name: str = "pretrained") -> dict[str, Path]:
    """The file that a shipped name stands for in each environment. It is named after the recipe that made it."""
    recipes = schema.load(PRETRAINED / INDEXES[name], "training")
    return {env_id: PRETRAINED / f"{recipe}.onnx" for recipe, served in recipes.items() for env_id in served}


def shipped_names(env_ids: Iterable[str]) -> list[str]:
    """Those that stand for a file in any of these environments."""
    wanted = set(map(bare_id, env_ids))
    return [name for name in SHIPPED if wanted & pretrained_index(name).keys()]


def pretrained_path(env_id: str, name: str = "pretrained") -> Path:
    index = pretrained_index(name=name)
    if path := index.get(bare_id(env_id)):
        return path
    advice = f"There is one for {', '.join(index)}." if name == "hybrid" else "Make one with `mavp train`."
    raise ConfigError(f"No {name} policy ships for {env_id}. {advice}")


def _call_factory(reference: str, env: AnyEnv) -> Policy:
    module, _, name = reference.partition(":")
    factory = getattr(import_module(module), name, None)
    if not callable(factory):
        raise ConfigError(f"{module} has no function or class {name!r}.")
    config = unwrap(env).config
    policy = factory(env)
    if unwrap(env).config != config:
        raise ConfigError(f"{reference} changed the config of the environment that it is to be scored in.")
    if not callable(getattr(policy, "predict", None)):
        raise ConfigError(f"{module}:{name} returned a {type(policy).__name__}, which has no predict method.")
    declared_kind(policy)  # so that every command refuses a wrong one
    return as_policy(policy)
