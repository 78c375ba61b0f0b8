# MAVPCourier-v0: lift the load, carry it through a building that is drawn from the seed, and set it down.
room: [14.0, 9.0, 3.0]
building: {}
time_limit: 60
mirror: [true, true]
solid_room: true
keep_out: 0.3
speed_limit: {base: 0.5, per_metre: 1.0}
initial_swing_deg: 0
n_humans: 8
min_humans: 2
# 0.4 to 0.6 m wide and 1.55 to 1.95 m tall. They walk anywhere in the room.
people: {shape: cylinder, size: [0.6, 0.6, 1.95], size_drop: [0.33, 0.2], area: [500, 500], reactive: true}
# 50 to 250 g, on 0.6 to 0.9 m of cable.
randomize: {load_mass: 0.6666666666666666, cable_length: 0.2}
