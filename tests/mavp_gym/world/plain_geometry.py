"""Distances from a snapshot's numbers alone, by corners and edges, to test the simulator's against."""

import numpy as np


def corners(centre, size, heading):
    """Of a box seen from above, anticlockwise, as complex numbers."""
    own = np.array([1, -1, -1, 1]) * size[0] / 2 + 1j * np.array([1, 1, -1, -1]) * size[1] / 2
    return complex(*centre[:2]) + own * np.exp(1j * heading)


def from_above(points, snapshot):
    """The horizontal distance from each point to each box or cylinder (points x obstacles), or 0 over it."""
    places = points[:, :1] + 1j * points[:, 1:2]
    columns = [np.zeros((len(points), 0))]
    shapes = snapshot.boxes, snapshot.box_sizes, snapshot.box_headings, snapshot.box_rounding[:, 0]
    for centre, size, heading, radius in zip(*shapes, strict=True):
        if radius:
            columns.append(np.maximum(np.abs(places - complex(*centre[:2])) - radius, 0))
            continue
        starts = corners(centre, size, heading)
        edges = np.roll(starts, -1) - starts
        along = (places - starts) / edges
        apart = np.abs(places - starts - np.clip(along.real, 0, 1) * edges).min(axis=1, keepdims=True)
        columns.append(np.where((along.imag > 0).all(axis=1, keepdims=True), 0, apart))
    return np.hstack(columns)


def to_obstacles(points, snapshot, radius=0.0, half_height=0.0):
    """The same in space, for upright cylinders that are centred on the points."""
    up = np.abs(points[:, 2:] - snapshot.boxes[:, 2]) - snapshot.box_sizes[:, 2] / 2 - half_height
    return np.hypot(np.maximum(from_above(points, snapshot) - radius, 0), np.maximum(up, 0))


def to_people(points, snapshot):
    """The horizontal distance from each point to the nearest person, who are cylinders."""
    apart = np.linalg.norm(points[:, None, :2] - snapshot.humans[:, :2], axis=2)
    return (apart - snapshot.human_sizes[:, 0] / 2).min(axis=1, initial=np.inf)
