# MAVPDeliveryCrazyflie-v0: the room, the people and the rules of MAVPDelivery-v0, with loads that a Crazyflie lifts.
n_humans: 6
time_limit: 20
mirror: [true, false]
start: {low: [-2.6, -1.1, 1.1], high: [-2.3, 1.1, 1.8]}
goal: {low: [2.3, -1.1, 0.4], high: [2.6, 1.1, 1.0]}
solid_room: true
keep_out: 0.15
# 3 to 10 g, on 0.4 to 0.6 m of cable.
vehicle: {load_mass: 0.0065, cable_length: 0.5}
randomize: {load_mass: 0.5384615384615384, cable_length: 0.2}
