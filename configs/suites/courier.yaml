# Courier in generated buildings. The track `empty` has the same buildings with nobody there.
name: courier
version: 1
episodes: 1000
tracks:
  field: {conditions: field}
  nominal: {conditions: nominal}
  empty: {conditions: field, n_humans: 0}
environments:
  - {env: MAVPCourier-v0}
