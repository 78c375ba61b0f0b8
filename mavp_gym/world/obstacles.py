"""The records that describe obstacles to compiled code."""

from mavp_gym.compiled.jit import record

FIXED, SWAYING, TRACKED, WANDERING = range(4)

# One obstacle of one episode. Its shape is a box, widened sideways by `girth` and then in all directions
# by `radius`: an upright cylinder has only a half-height and a girth, and a sphere only a radius.
OBSTACLE = record(
    ("kind", "i8"),
    ("present", "?"),
    ("person", "?"),
    ("position", "f8", 3),  # of its centre
    ("velocity", "f8", 3),
    ("half", "f8", 3),
    ("girth", "f8"),
    ("radius", "f8"),
    ("anchor", "f8", 3),  # the centre of a sway, the shift of a track, or a wanderer's waypoint
    ("pace", "f8"),  # a wanderer's speed, or how fast a track is played
    ("timer", "f8"),  # s: a wanderer's remaining pause, or where a sway or a track begins
    ("cursor", "i8"),  # the current row of a track
    ("seen", "?"),  # whether the two estimates below are under way
    ("seen_position", "f8", 3),
    ("seen_velocity", "f8", 3),
    ("covariance", "f8", 3),  # position, cross and velocity terms, the same on each axis
    ("key", "i8"),  # working space, in which `list_nearest` sorts
)

# How an episode draws that obstacle; shared by all episodes.
TEMPLATE = record(
    ("kind", "i8"),
    ("present", "?"),  # false for the places that a task fills itself
    ("center", "f8", 3),
    ("half", "f8", 3),
    ("jitter", "f8", 3),
    ("group", "i8"),  # templates with the same number get the same random draws
    ("sway", "f8", 3),
    ("period", "f8"),  # of the sway, or of a track that loops; otherwise 0
    ("pace_jitter", "f8"),
    ("latest_start", "f8"),  # an episode enters the track at a random time up to this
    ("first", "i8"),  # its rows in the table of track points
    ("last", "i8"),
)

# Between a point and the next, a tracked person walks straight if `linked`, and is absent otherwise.
TRACK_POINT = record(("time", "f8"), ("x", "f8"), ("y", "f8"), ("linked", "?"))
