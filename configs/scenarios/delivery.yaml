# MAVPDelivery-v0: bring the load to rest across the room, and keep out of people's way at every height.
n_humans: 6
time_limit: 20
mirror: [true, false]
start: {low: [-2.6, -1.1, 1.1], high: [-2.3, 1.1, 1.8]}
goal: {low: [2.3, -1.1, 0.4], high: [2.6, 1.1, 1.0]}
solid_room: true
keep_out: 0.15
# 30 to 150 g, on 0.6 to 0.9 m of cable.
vehicle: {load_mass: 0.09, cable_length: 0.75}
randomize: {load_mass: 0.6666666666666666, cable_length: 0.2}
