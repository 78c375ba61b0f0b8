"""Your own vehicle: a small drone whose autopilot follows pitch, roll and thrust commands with a first-order lag.

Run this file to check it and score the MPC on it. It flies the shipped tasks among people, so from this folder:

PYTHONPATH=. mavp eval --env own_vehicle:MAVPHumans-v0 --set vehicle_type=mini --policy nmpc
"""

import casadi as ca
import gymnasium as gym
from pydantic import PositiveFloat

from mavp_gym.evaluation import evaluate
from mavp_gym.experts import make_expert
from mavp_gym.extend import (
    GRAVITY,
    POSITION,
    VELOCITY,
    Block,
    Layout,
    Vehicle,
    VehicleConfig,
    cable_pull,
    check_conformance,
    euler_rotation,
    keep_cable_length,
    load_drag,
)  # fmt: skip


class MiniConfig(VehicleConfig):
    max_tilt: PositiveFloat  # rad at a full action
    thrust_range: PositiveFloat  # the share of the weight that a full action adds
    tilt_time: PositiveFloat  # s, the autopilot's time constant


class Mini(Vehicle):
    name = "mini"
    config = MiniConfig
    defaults = {
        "quad_mass": 0.4, "load_mass": 0.05, "cable_length": 0.6, "quad_drag": 0.1, "load_drag": 0.001,
        "quad_radius": 0.12, "quad_half_height": 0.04, "load_radius": 0.03,
        "max_tilt": 0.4, "thrust_range": 0.4, "tilt_time": 0.15,
    }  # fmt: skip
    state = Layout(
        quad_position=POSITION,
        quad_velocity=VELOCITY,
        load_position=POSITION,
        load_velocity=VELOCITY,
        tilt=Block(2, "rad", "world", mirror={"x": "-+", "y": "+-"}),  # pitch and roll
    )
    actions = ("pitch", "roll", "thrust")
    symmetries = {"x": ("-pitch", "roll", "thrust"), "y": ("pitch", "-roll", "thrust")}

    def input_map(self, p):
        """Pitch, roll and thrust in SI units: at hover, and what a full action adds."""
        weight = (p.quad_mass + p.load_mass) * GRAVITY
        return ca.vertcat(0, 0, weight), ca.vertcat(p.max_tilt, p.max_tilt, p.thrust_range * weight)

    def orientation(self, x, p):
        return euler_rotation(roll=x.tilt[1], pitch=x.tilt[0], yaw=0)

    def rate(self, x, u, p, air):
        hover, span = self.input_map(p)
        command, gravity = hover + span * u, ca.vertcat(0, 0, -GRAVITY)
        on_quad = command[2] * self.orientation(x, p)[:, 2] - p.quad_drag * (x.quad_velocity - air)
        quad = on_quad / p.quad_mass + gravity
        load = load_drag(p, x.load_velocity - air) / p.load_mass + gravity
        pull = cable_pull(x, p, quad, load)
        return self.state.join(
            quad_position=x.quad_velocity,
            quad_velocity=quad + pull / p.quad_mass,
            load_position=x.load_velocity,
            load_velocity=load - pull / p.load_mass,
            tilt=(command[:2] - x.tilt) / p.tilt_time,
        )

    def project(self, before, after, p):
        """Undo the little that one integration step stretches the cable."""
        return after + self.state.join(**keep_cable_length(before, self.state.split(after), p))

    def rest(self, p, position, direction):
        return self.state.join(quad_position=position, load_position=position + p.cable_length * direction)


if __name__ == "__main__":
    check_conformance("MAVPHumans-v0", vehicle_type="mini")
    env = gym.make("MAVPHumans-v0", vehicle_type="mini")
    print(f"success rate {evaluate(env, make_expert(env), range(20))['success_rate']:.2f}")
