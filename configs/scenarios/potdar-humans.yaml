# For MAVPHumans-v0: section 5.1.2 of Potdar et al., whose obstacles move at up to 1 m/s.
# These people wander. The paper's keep their velocity, and `mavp reproduce potdar` flies both kinds.
start: [-2.5, -1.0, 1.0]
goal: [2.5, 1.0, 1.0]
hold_time: 2.0
initial_swing_deg: 0
people: {speed: [0.1, 0.55, 1.0], pause_chance: 0.0}
