"""The keys of a recipe that say where a policy is trained and validated."""

from typing import Annotated, Any

from pydantic import Field

from mavp_gym.agents.recipes.fields import Count, Fraction
from mavp_gym.formats.schema import NonNegative, Positive, Range, Section

PieceCount = Annotated[int, Field(ge=0, le=20)]


class Procedural(Section):
    """Ranges from which a scene is drawn anew in every round. What is left out stays as the scene has it."""

    length: Range[Annotated[float, Field(ge=2, le=100)]] | None = None  # the room's length, m
    width: Range[Annotated[float, Field(ge=1.5, le=100)]] | None = None  # the room's width, m
    ceiling: Range[Annotated[float, Field(ge=1, le=20)]] | None = None  # the room's height, m
    anywhere: Fraction = 0.0  # the fraction of scenes whose starts and goals are not only at the room's ends
    boxes: Range[PieceCount] = (0, 0)  # how many pillars, shelves and crates
    furniture: Range[PieceCount] = (0, 0)  # how many tables, doorways, boxes and bystanders
    goal_table: Fraction = 0.0  # the fraction of scenes whose goal is just above a table
    recipient: Fraction = 0.0  # the fraction of scenes in which someone stands by the goal
    people_density: Range[Fraction] | None = None  # people for each square metre
    person_width: Range[Positive] | None = None  # the width of each person's box, m
    person_height: Range[Positive] | None = None  # the height of each person's box, m
    person_speed: Range[Positive] | None = None  # a factor on the scene's walking speeds
    person_acceleration: Range[Positive] | None = None  # people's greatest acceleration, m/s^2
    scripted: Fraction = 0.0  # the fraction of people who keep to a path at one pace and give way to nobody
    vehicle: dict[str, Range[Positive]] = {}  # ranges of its parameters, such as load_mass and cable_length
    spread: Annotated[float, Field(ge=0, lt=1)] = 0.1  # the relative spread of those between episodes
    tracks: Annotated[list[str], Field(max_length=100)] = []  # files of recorded crowds
    recorded: Fraction = 0.5  # the fraction of scenes that replay one of those files


class Scene(Section):
    """A variant of the recipe's environment, or another one with the same layout."""

    env: str | None = None  # an environment's id, if not the recipe's
    config: dict[str, Any] = {}  # config keys for this scene alone
    weight: Positive = 1.0  # this scene's weight in the mixture
    procedural: Procedural | None = None  # ranges from which to generate the scene; in training only


Scenes = Annotated[list[Scene], Field(min_length=1, max_length=32)]


class CurriculumLevel(Section):
    """A step of a curriculum. It lasts until training episodes succeed often enough, or its time is up."""

    config: dict[str, Any]  # config keys that are laid over every training scene
    success_threshold: Fraction = 0.8  # the training episodes' success rate at which the level ends
    max_fraction: Fraction = 0.5  # the fraction of the phase by which it ends in any case
    # One for each of `training.scenes`, in place of its own. Each scene keeps at least one episode.
    weights: list[NonNegative] | None = None


class TrainingScenes(Section):
    """The training distribution."""

    config: dict[str, Any] = {}  # config keys for training only: domain randomisation, reward weights
    scenes: Scenes = [Scene()]  # the mixture to train on
    # With estimated sensing, filter only the obstacles. The vehicle's filters are accurate, and most of the cost.
    exact_vehicle: bool = False


class Validation(Section):
    """How the best policy of a run is chosen."""

    episodes: Annotated[Count, Field(le=10**5)] = 200  # how many of each scene are flown
    # how many times the policy is scored in each phase
    n_evaluations: Annotated[int, Field(ge=1, le=1000)] = 10
    scenes: Scenes = [Scene()]  # the mixture to score on
