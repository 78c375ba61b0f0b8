"""Each shipped expert and baseline: its controller, and the presets of configs/experts that tune it."""

from dataclasses import dataclass, replace

from mavp_gym.config import EnvConfig
from mavp_gym.experts.factory import ExpertFactory
from mavp_gym.experts.mpc.unused import because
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
    BEBOP,
    own_presets=("bebop-pregenerated",),
    policy="mavp_gym.experts.navigation.pregenerated:Pregenerated",
    unused=because(
        "each plan is made from one observation, and then only tracked",
        "compensate_actuators wind_time acceleration_time_constant multi_start.lifetime",
    ),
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
ORACLE = replace(
    DELIVERY,
    policy="mavp_gym.experts.delivery.oracle:Oracle",
    unused=because("the oracle knows the one true future", "prediction search.group search.open_loop"),
)


@dataclass(frozen=True)
class AttitudeDrone:
    """The Bebop's experts on a drone that is commanded in attitude and thrust."""

    preset: str
    navigation_controller: str
    delivery_controller: str

    def _adapt(self, factory: ExpertFactory, controller: str, *last_presets: str) -> ExpertFactory:
        presets = (self.preset, *factory.own_presets, *last_presets)
        return replace(factory, controller=controller, own_presets=presets)

    def navigation_experts(self) -> dict[str, ExpertFactory]:
        factories = {"nmpc": BEBOP, "straight": BEBOP_STRAIGHT}
        return {name: self._adapt(each, self.navigation_controller) for name, each in factories.items()}

    def delivery_experts(self) -> dict[str, ExpertFactory]:
        straight = replace(DELIVERY, own_presets=BEBOP_STRAIGHT.own_presets)
        factories = {"nmpc": DELIVERY, "straight": straight, "oracle": ORACLE}
        return {name: self._adapt(each, self.delivery_controller) for name, each in factories.items()}

    def shield(self) -> ExpertFactory:
        return self._adapt(SHIELD, self.navigation_controller, "bebop-shield-thrust")


CRAZYFLIE = AttitudeDrone(
    preset="bebop-crazyflie",
    navigation_controller="mavp_gym.experts.navigation.attitude:CrazyflieController",
    delivery_controller="mavp_gym.experts.delivery.attitude:CrazyflieDeliveryController",
)
QUADROTOR = AttitudeDrone(
    preset="bebop-quadrotor",
    navigation_controller="mavp_gym.experts.navigation.attitude:QuadrotorController",
    delivery_controller="mavp_gym.experts.delivery.attitude:QuadrotorDeliveryController",
)

COURIER = ExpertFactory(controller="mavp_gym.experts.courier.controller:CourierController", family="courier")
COURIER_STRAIGHT = replace(COURIER, own_presets=("courier-straight",))

TEAM = ExpertFactory(controller="mavp_gym.experts.team.controller:TeamController", family="team")
TEAM_STRAIGHT = replace(TEAM, own_presets=("team-straight",))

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
