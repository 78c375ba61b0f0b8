# Rigid bodies that are named drone and load. The export does not state its axes, and Motive's default is y up.
axes: y-up
quad: [drone.Position.X, drone.Position.Y, drone.Position.Z]
load:
  - columns: [load.Position.X, load.Position.Y, load.Position.Z]
  - columns: [payload.Position.X, payload.Position.Y, payload.Position.Z]
