# Objects that are named drone and load, or a marker that is named load.
quad: [drone.TX, drone.TY, drone.TZ]
load:
  - columns: [load.TX, load.TY, load.TZ]
  - columns: [payload.TX, payload.TY, payload.TZ]
  - columns: [load.X, load.Y, load.Z]
