"""What each action and each block of an observation means, for the tables on the environments' pages."""

# The unit in which to show each action's command, and its meaning.
ACTIONS = {
    "pitch": ("degrees", "The commanded pitch. Positive accelerates towards +x."),
    "roll": ("degrees", "The commanded roll. Positive accelerates towards -y."),
    "climb": ("m/s", "The commanded climb rate."),
    "thrust": ("N", "The commanded thrust, along the drone's z axis."),
    "roll_moment": ("N m", "The moment about the drone's x axis."),
    "pitch_moment": ("N m", "The moment about the drone's y axis."),
    "yaw_moment": ("N m", "The moment about the drone's z axis."),
    "winch_torque": ("N m", "The winch's torque. Positive pays the cable out."),
    "roll_rate": ("rad/s", "The angular velocity about the drone's x axis."),
    "pitch_rate": ("rad/s", "The angular velocity about the drone's y axis."),
    "yaw_rate": ("rad/s", "The angular velocity about the drone's z axis."),
    "front_left": ("N", "The thrust of the front left rotor."),
    "rear_left": ("N", "The thrust of the rear left rotor."),
    "rear_right": ("N", "The thrust of the rear right rotor."),
    "front_right": ("N", "The thrust of the front right rotor."),
}

PRESENT = "1 if the row is in use. Otherwise the whole row is zero."
QUATERNION = "The drone's attitude, as a quaternion (w, x, y, z)."
LOAD_GOAL = "Where the load must come to rest."

# A field of a list's rows is named `list.field`.
BLOCKS = {
    "quad_position": "The drone's position.",
    "quad_velocity": "The drone's velocity.",
    "load_position": "The load's position.",
    "load_velocity": "The load's velocity.",
    "autopilot": "The pitch (rad) and its rate, the roll and its rate, and the thrust beyond the weight, "
    "as a share of the weight.",
    "attitude": "The drone's pitch and roll.",
    "quaternion": QUATERNION,
    "body_rates": "The drone's angular velocity, about its own axes.",
    "thrust_axis": "The unit vector along the drone's z axis.",
    "cable_direction": "The unit vector from the drone to the load.",
    "cable_length": "The cable's full length.",
    "slack": "The cable's full length, less the distance between its ends.",
    "swing_rate": "The cable's angular velocity.",
    "surface_height": "The height of the floor, or of the furniture, that is under the load.",
    "touchdown_speed": "It is always 0. The simulator uses this entry within a step.",
    "load_bearing": "The unit vector from the camera to the load, in the camera's frame: "
    "x forwards, y to the right and z down.",
    "gripper_position": "The position of the cable's end.",
    "gripper_velocity": "The velocity of the cable's end.",
    "released": "1 once the gripper has let go of the load.",
    "recent_actions": "The last actions, with the newest first.",
    "time": "The time since the episode began.",
    "goal": "Where the drone must go.",
    "goal_velocity": "The goal's velocity. It is zero, since this goal does not move.",
    "room": "The room's length, width and height.",
    "obstacles": "The nearest boxes and people within `detection_range`, with the nearest first.",
    "obstacles.position": "The obstacle's centre.",
    "obstacles.velocity": "Its velocity.",
    "obstacles.size": "Its extent along x, y and z. It is exactly `people.size`, in float32, "
    "for a person and for nothing else.",
    "obstacles.present": PRESENT,
}

BLOCKS_BY_VEHICLE = {
    "bebop": {
        "autopilot": "The states of the autopilot's identified responses: two each for pitch, roll and climb.",
    },
    "pulley": {
        "attitude": "The drone's roll, pitch and yaw. Roll and yaw count whole turns, so they never jump.",
        "cable_length": "The length of cable that is paid out.",
        "cable_rate": "The speed at which the cable is being paid out.",
    },
    "camera": {"cable_rate": "The time derivative of `cable_direction`."},
    "slack": {"attitude": QUATERNION},
    "thrower": {"attitude": QUATERNION},
}

BLOCKS_BY_TASK = {
    "navigation": {"goal_velocity": "The goal's velocity. It is zero except in Circle."},
    "delivery": {"goal": LOAD_GOAL},
    "delivery/crazyflie": {"goal": LOAD_GOAL},
    "tunnel": {
        "goal": "Where the load must go.",
        "entry_position": "The centre of the tunnel's mouth on the side of the start.",
        "exit_position": "The centre of its mouth on the side of the goal.",
        "tunnel_size": "The tunnel's length, width and height.",
    },
    "tracking": {
        "goal": "The point of the path at which the load should be now.",
        "goal_velocity": "That point's velocity.",
        "goal_acceleration": "Its acceleration.",
        "goal_jerk": "The third derivative of its position.",
        "goal_snap": "The fourth derivative of its position.",
        "path_position": "Points of the path, every 0.1 s from 0.2 s ago to 1.3 s ahead.",
        "in_view": "1 if the load is in the camera's cone.",
    },
    "waypoints": {
        "goal": "Where the drone must stop, after the waypoints.",
        "next_position": "The next waypoint, or the goal once all are passed.",
        "waypoints": "The waypoints that are still to be passed, in order.",
        "waypoints.position": "The waypoint's position.",
        "waypoints.present": PRESENT,
        "obstacles": "All the obstacles, with the cylinders first.",
        "obstacles.radius": "Its radius.",
        "obstacles.cylinder": "1 for a cylinder from the floor to the ceiling, and 0 for a sphere.",
    },
    "throw": {
        "goal": "The target, on the floor.",
        "landing_position": "Where the load would land if it were released now, in still air.",
        "miss": "That point less the target, in x and y.",
        "miss_distance": "The length of `miss`.",
        "standoff": "The horizontal distance that the drone must keep from the target until the release.",
    },
    "courier": {
        "goal": "Where the load's centre is when it rests on the mark.",
        "room": "This building's length, width and height. Its outer walls are not in `fixed_obstacles`.",
        "route": "Points for the drone's centre, every 0.5 m along the shortest route from where it is. "
        "The route ends above the mark, and its last point repeats.",
        "route_length": "The length of the remaining route, seen from above.",
        "people": "The nearest people within `detection_range`, with the nearest first.",
        "people.position": "The person's centre.",
        "people.velocity": "Their velocity.",
        "people.radius": "Their radius.",
        "people.present": PRESENT,
        "fixed_obstacles": "The nearest walls, lintels and furniture within that range, with the nearest first.",
        "fixed_obstacles.position": "The obstacle's centre.",
        "fixed_obstacles.size": "Its extent along its own axes. A cylinder's diameter comes twice.",
        "fixed_obstacles.heading": "The cosine and the sine of its heading.",
        "fixed_obstacles.cylinder": "1 for an upright cylinder, and 0 for a box.",
        "fixed_obstacles.present": PRESENT,
    },
    "team": {
        "drone_positions": "Each drone's position.",
        "drone_velocities": "Each drone's velocity.",
        "autopilots": "For each drone, the pitch (rad) and its rate, the roll and its rate, and the thrust "
        "beyond the weight of the drone and its share of the load, as a share of that weight.",
        "cable_lengths": "Each cable's full length.",
        "quad_position": "The mean of the drones' positions. `start` and the options of `reset` refer to it.",
        "quad_velocity": "The mean of their velocities.",
        "attitudes": "Each drone's pitch and roll.",
        "slacks": "Each cable's full length, less the distance between its ends.",
        "goal": LOAD_GOAL,
        "obstacles": "The nearest boxes and people within `detection_range` of the team's middle, "
        "with the nearest first. Each half of the wall is a box.",
        "opening": "The centre of the opening in the wall.",
        "opening_width": "The opening's width. Without a wall, it is the room's.",
    },
}

BLOCKS_OF_ONE_DRONE = {
    "quad_position": "This drone's position.",
    "quad_velocity": "Its velocity.",
    "autopilot": "Its part of the team's `autopilots`.",
    "cable_length": "Its cable's full length.",
    "attitude": "Its pitch and roll.",
    "slack": "Its cable's full length, less the distance between the cable's ends.",
    "station": "The horizontal unit vector from the load to this drone's place in the resting formation.",
    "neighbours": "The next drone anticlockwise, the opposite one, and the previous one. "
    "A team of two has only the opposite one, and a team of three lacks it.",
    "neighbours.position": "That drone's position.",
    "neighbours.velocity": "Its velocity.",
    "neighbours.present": PRESENT,
    "recent_actions": "This drone's last actions, with the newest first.",
}
