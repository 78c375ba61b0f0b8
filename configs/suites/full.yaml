# For papers: enough episodes to tell apart rates that differ by a point or two.
name: full
version: 3
episodes: 1000
tracks:
  field: {conditions: field}
  nominal: {conditions: nominal}
  sensing: {conditions: sensing}
  shifted: {conditions: shifted}
  pybullet: {backend: pybullet}
environments:
  - {env: MAVPDelivery-v0}
  - {env: MAVPDeliveryCrowd-v0}
  - {env: MAVPDeliveryCrazyflie-v0}
  - {env: MAVPHumans-v0}
  - {env: MAVPHeadOn-v0}
  - {env: MAVPPillar-v0}
  - {env: MAVPSlalom-v0}
  - {env: MAVPHighBar-v0}
  - {env: MAVPOpening-v0}
  - {env: MAVPCircle-v0, episodes: 100}
  - {env: MAVPCrowd-v0}
  - {env: MAVPTunnel-v0}
  - {env: MAVPTracking-v0}
  - {env: MAVPWaypoints-v0}
  - {env: MAVPThrow-v0}
  - {env: MAVPCourier-v0}
  - {env: MAVPTeam-v0}
