"""The records that describe obstacles to compiled code."""

from mavp_gym.compiled.jit import record

# Generated people are WANDERING if they take no notice of the drone, and REACTIVE if they do.
FIXED, SWAYING, TRACKED, WANDERING, REACTIVE = range(5)

# What a reactive person has in mind. Single precision keeps the obstacles of all other scenes small.
ERRAND = record(
    ("destination", "f4", 2),
    ("legs", "i2"),  # begun on the way there
    ("last_leg", "?"),
    ("reaction_time", "f4"),  # s; infinite for those who never give way
    ("alerted", "f4"),  # s for which the vehicle has been in their way
    ("waited", "f4"),  # s for which they have stood before it
    ("stalled", "f4"),  # the share of their patience that is used up
    ("elbow_room", "f4"),  # m that they can walk before they could meet a wall or furniture
    ("time_lost", "f4"),  # s, to the vehicle
)

# One obstacle of one episode. `shapes.py` says what the numbers of its shape mean.
OBSTACLE = record(
    ("kind", "i4"),
    ("present", "?"),
    ("person", "?"),
    ("seen", "?"),  # whether its estimates are under way
    ("position", "f8", 3),  # of its centre
    ("velocity", "f8", 3),
    ("half", "f8", 3),
    ("girth", "f8"),
    ("radius", "f8"),
    ("cosine", "f8"),  # of its heading; it is read only where the sine is not zero
    ("sine", "f8"),
    ("anchor", "f8", 3),  # the centre of a sway, the shift of a track, or a wanderer's waypoint
    ("pace", "f8"),  # a wanderer's speed, or how fast a track is played
    ("timer", "f8"),  # s: a wanderer's remaining pause, or where a sway or a track begins
    ("cursor", "i8"),  # the current row of a track
    ("seen_position", "f8", 3),
    ("seen_velocity", "f8", 3),
    ("covariance", "f8", 3),  # position, cross and velocity terms, the same on each axis
    ("key", "i8"),  # working space, in which `list_nearest` sorts
    ("errand", ERRAND),
)

# How an episode draws that obstacle; shared by all episodes.
TEMPLATE = record(
    ("kind", "i8"),
    ("present", "?"),  # false for the places that a task fills itself
    ("center", "f8", 3),
    ("half", "f8", 3),
    ("girth", "f8"),
    ("heading", "f8"),  # rad
    ("size_drop", "f8", 2),  # the shares by which a person may be narrower, and shorter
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
