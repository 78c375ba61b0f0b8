"""Each shipped expert and baseline: its controller, and the presets of configs/experts that tune it."""

from dataclasses import replace

from mavp_gym.config import EnvConfig
from mavp_gym.experts.factory import ExpertFactory
from mavp_gym.tasks.delivery import DeliveryConfig
from mavp_gym.tasks.navigation import BebopEnvConfig


def _is_estimated(scene: EnvConfig) -> bool:
    return scene.sensing == "estimated"


def _is_hall(scene: BebopEnvConfig) -> bool:
    return max(scene.room[:2]) > 2 * scene.detection_range


BEBOP = ExpertFactory(
    controller="mavp_gym.experts.navigation.controller:BoxController",
    family="bebop",
    scene_presets={
        "bebop-boxes": lambda scene: bool(scene.furniture),
        "bebop-estimated": _is_estimated,
        "bebop-hall": _is_hall,
        "bebop-keep-out": lambda scene: scene.keep_out is not None,
        "bebop-load-goal": lambda scene: isinstance(scene, DeliveryConfig),
    },
)
BEBOP_STRAIGHT = replace(BEBOP, own_presets=("bebop-straight",))
MINIMAL_SWING = replace(
    BEBOP, own_presets=("bebop-minimal-swing",), adjustments={"paper": "bebop-minimal-swing-paper"}
)
PREGENERATED = replace(
    BEBOP, own_presets=("bebop-pregenerated",), policy="mavp_gym.experts.navigation.pregenerated:Pregenerated"
)
SHIELD = replace(BEBOP, own_presets=("bebop-shield",))

DELIVERY = replace(
    BEBOP,
    controller="mavp_gym.experts.delivery.controller:DeliveryController",
    task_presets=("bebop-delivery",),
    scene_presets={
        **BEBOP.scene_presets,
        "bebop-delivery-estimated": _is_estimated,
        "bebop-delivery-hall": _is_hall,
    },
)
ORACLE = replace(DELIVERY, policy="mavp_gym.experts.delivery.oracle:Oracle")

CRAZYFLIE = replace(
    DELIVERY,
    controller="mavp_gym.experts.delivery.crazyflie:CrazyflieController",
    own_presets=("bebop-crazyflie",),
)
CRAZYFLIE_STRAIGHT = replace(CRAZYFLIE, own_presets=("bebop-crazyflie", "bebop-straight"))
CRAZYFLIE_ORACLE = replace(CRAZYFLIE, policy=ORACLE.policy)

PULLEY = ExpertFactory(
    controller="mavp_gym.experts.pulley.controller:TunnelController",
    family="pulley",
    policy="mavp_gym.experts.pulley.controller:PulleyMPC",
)
PULLEY_STRAIGHT = replace(PULLEY, own_presets=("pulley-straight",))

CAMERA = ExpertFactory(controller="mavp_gym.experts.camera.controller:CameraController", family="camera")
CAMERA_STRAIGHT = replace(CAMERA, own_presets=("camera-straight",))

SLACK = ExpertFactory(
    controller="mavp_gym.experts.slack.tracker:Tracker",
    family="slack",
    policy="mavp_gym.experts.slack.expert:SlackExpert",
)
SLACK_STRAIGHT = replace(SLACK, own_presets=("slack-straight",))
