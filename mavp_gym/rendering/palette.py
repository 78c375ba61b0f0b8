"""The colours of every picture, as red, green and blue from 0 to 255."""

Colour = tuple[int, int, int]

PAPER = (250, 250, 248)
FLOOR = (234, 236, 238)
OUTER_FLOOR = (242, 243, 243)
GRID = (208, 213, 219)
INK = (38, 44, 54)
FAINT = (120, 128, 140)
OBSTACLE = (112, 126, 148)
PERSON = (204, 121, 167)
KEEP_OUT = (214, 60, 60)
QUAD = (0, 104, 178)
LOAD = (222, 104, 0)
GOAL = (0, 150, 105)
PLAN = (86, 180, 233)
LOAD_PLAN = (240, 180, 60)


def shade(colour: Colour, brightness: float) -> Colour:
    red, green, blue = (min(round(part * brightness), 255) for part in colour)
    return red, green, blue


def to_hex(colour: Colour) -> str:
    return "#{:02x}{:02x}{:02x}".format(*colour)
