# The files of the policy `hybrid`, each named after its recipe in configs/training, and the environments that it serves.
hybrid: [MAVPDelivery-v0, MAVPDeliveryCrowd-v0]
hybrid-crazyflie: [MAVPDeliveryCrazyflie-v0]
