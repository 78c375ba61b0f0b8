# MAVPDeliveryCrowd-v0: the rules of MAVPDelivery-v0 in the hall of MAVPCrowd-v0.
room: [12.0, 8.0, 2.6]
time_limit: 45
n_humans: 20
people: {area: [12.0, 8.0]}
mirror: [true, false]
start: {low: [-5.5, -3.0, 1.1], high: [-5.0, 3.0, 1.8]}
goal: {low: [5.0, -3.0, 0.4], high: [5.5, 3.0, 1.0]}
solid_room: true
keep_out: 0.15
vehicle: {load_mass: 0.09, cable_length: 0.75}
randomize: {load_mass: 0.6666666666666666, cable_length: 0.2}
reward: {crash: 90.0}
