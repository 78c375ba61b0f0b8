# MAVPTeam-v0: several drones bring one load through an opening, under the rules of MAVPDelivery-v0.
n_drones: 3
room: [8.0, 4.0, 2.6]
n_humans: 2
people: {area: [7.6, 3.6]}
time_limit: 20
mirror: [true, false]
start: {low: [-3.2, -1.2, 1.1], high: [-2.6, 1.2, 1.8]}
goal: {low: [2.6, -1.2, 0.4], high: [3.2, 1.2, 1.0]}
solid_room: true
keep_out: 0.15
# 13.5 to 15.5 g for each drone, on 0.5 to 0.7 m of cable.
randomize: {load_mass: 0.06896551724137931, cable_length: 0.16666666666666666}
