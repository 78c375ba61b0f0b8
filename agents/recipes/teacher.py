"""The expert that labels a student's states."""

from mavp_gym.agents.policies.loading import load_policy
from mavp_gym.agents.recipes.phase_settings import Labelling
from mavp_gym.envs.unwrapping import AnyEnv
from mavp_gym.experts import make_expert
from mavp_gym.policy import Policy


def make_teacher(settings: Labelling, env: AnyEnv) -> Policy:
    if settings.expert_config:
        teacher = make_expert(env, config=settings.expert_config, name=settings.expert)
    else:
        teacher = load_policy(settings.expert, env)
    if hasattr(teacher, "label_only"):
        teacher.label_only()
    return teacher
