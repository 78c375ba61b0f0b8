"""The Delivery expert for the drones that are commanded in attitude and thrust."""

from mavp_gym.experts.delivery.controller import DeliveryController, build_prepare
from mavp_gym.experts.navigation.attitude import CrazyflieController, QuadrotorController


class CrazyflieDeliveryController(DeliveryController, CrazyflieController):
    prepare = staticmethod(build_prepare(CrazyflieController.vehicle))


class QuadrotorDeliveryController(DeliveryController, QuadrotorController):
    prepare = staticmethod(build_prepare(QuadrotorController.vehicle))
