# How a policy for MAVPDelivery-v0 carries over to ordinary rooms. Each track is one. Only the last has people who walk.
name: rooms
version: 1
episodes: 200
tracks:
  table:  # on the way, and too wide to pass
    n_humans: 0
    boxes: {table: {center: [0, 0, 0.375], size: [0.9, 2.2, 0.75], jitter: [0.5, 0.2, 0]}}
  table-under-goal:
    n_humans: 0
    goal: {low: [2.1, -0.5, 0.95], high: [2.5, 0.5, 1.1]}
    boxes: {table: {center: [2.3, 0, 0.375], size: [0.9, 1.6, 0.75]}}
  doorway:  # 1 m wide
    n_humans: 0
    boxes:
      left: {center: [0, 1, 1.3], size: [0.15, 1, 2.6]}
      right: {center: [0, -1, 1.3], size: [0.15, 1, 2.6]}
  recipient:  # stands 0.75 m from the goal
    n_humans: 0
    mirror: [true, true]
    goal: {low: [2.4, 0, 0.4], high: [2.4, 0, 1.0]}
    walkers: {recipient: {path: [[2.4, 0.75]]}}
  side-door:  # 1 m wide and 2 m high
    n_humans: 0
    mirror: [true, true]
    boxes:
      left: {center: [0, 1.4, 1.3], size: [0.15, 0.2, 2.6]}
      right: {center: [0, -0.6, 1.3], size: [0.15, 1.8, 2.6]}
      lintel: {center: [0, 0.8, 2.3], size: [0.15, 1, 0.6]}
  counter:  # across the whole room
    n_humans: 0
    boxes: {counter: {center: [0, 0, 0.55], size: [0.6, 3, 1.1], jitter: [0.6, 0, 0]}}
  shelf:
    n_humans: 0
    mirror: [true, true]
    boxes: {shelf: {center: [0, -0.6, 1.05], size: [0.4, 1.8, 2.1], jitter: [0.6, 0, 0]}}
  conversation:  # two people stand on the way
    n_humans: 0
    mirror: [true, true]
    walkers:
      speaker: {path: [[0, -0.8]], jitter: [0.3, 0.1]}
      listener: {path: [[0.2, 0.1]], jitter: [0.3, 0.1]}
  furnished:
    room: [8, 5, 2.6]
    n_humans: 2
    people: {area: [8, 5]}
    mirror: [true, true]
    start: {low: [-3.5, -2, 1.1], high: [-3.2, 2, 1.8]}
    goal: {low: [3.1, 0.5, 0.95], high: [3.5, 1.5, 1.1]}
    boxes:
      sofa: {center: [-1.6, -1.2, 0.45], size: [0.9, 2, 0.9]}
      shelf: {center: [0.4, 1.6, 1], size: [0.4, 1.8, 2]}
      column: {center: [1.2, -0.9, 1.3], size: [0.4, 0.4, 2.6]}
      desk: {center: [3.3, 1, 0.375], size: [0.8, 1.6, 0.75]}
environments:
  - {env: MAVPDelivery-v0}
