# Teams of each size, under two conditions.
name: teams
version: 1
episodes: 500
tracks:
  2-field: {n_drones: 2, conditions: field}
  2-nominal: {n_drones: 2}
  3-field: {n_drones: 3, conditions: field}
  3-nominal: {n_drones: 3}
  4-field: {n_drones: 4, conditions: field}
  4-nominal: {n_drones: 4}
environments:
  - {env: MAVPTeam-v0}
