"""The numbers by which EPANET 2.2's toolkit names things."""

from enum import IntEnum


class Count(IntEnum):
    NODES = 0
    LINKS = 2
    PATTERNS = 3
    CONTROLS = 5
    RULES = 6


class Node(IntEnum):
    ELEVATION = 0
    PATTERN = 2
    EMITTER = 3
    INITIAL_LEVEL = 8
    DEMAND = 9
    HEAD = 10
    PRESSURE = 11
    QUALITY = 12
    MIXING_MODEL = 15
    MIN_VOLUME = 18
    VOLUME_CURVE = 19
    MIN_LEVEL = 20
    MAX_LEVEL = 21
    MIXING_SHARE = 22
    VOLUME = 24
    MAX_VOLUME = 25
    CAN_OVERFLOW = 26
    DEFICIT = 27


class Link(IntEnum):
    DIAMETER = 0
    LENGTH = 1
    ROUGHNESS = 2
    INITIAL_STATUS = 4
    INITIAL_SETTING = 5
    FLOW = 8
    STATUS = 11
    SETTING = 12
    POWER_KW = 13
    SPEED_PATTERN = 15
    STATE = 16
    RATED_POWER = 18
    HEAD_CURVE = 19
    PRICE = 21
    PRICE_PATTERN = 22


class Time(IntEnum):
    DURATION = 0
    HYDRAULIC_STEP = 1
    QUALITY_STEP = 2
    PATTERN_STEP = 3
    PATTERN_START = 4
    REPORT_STEP = 5
    RULE_STEP = 7
    CLOCK_START = 10
    ELAPSED = 11
    QUALITY_ELAPSED = 12


class Option(IntEnum):
    ACCURACY = 1
    QUALITY_TOLERANCE = 2
    DEMAND_MULTIPLIER = 4
    HEADLOSS_FORMULA = 7
    PRICE = 9
    PRICE_PATTERN = 10
    DEMAND_CHARGE = 11
    SPECIFIC_GRAVITY = 12
    EXTRA_TRIALS = 14
    DEFAULT_PATTERN = 23  # from EPANET 2.3 on


class NodeType(IntEnum):
    JUNCTION = 0
    RESERVOIR = 1
    TANK = 2


class LinkType(IntEnum):
    CHECK_VALVE = 0
    PIPE = 1
    PUMP = 2
    PRV = 3
    PSV = 4
    PBV = 5
    FCV = 6
    TCV = 7
    GPV = 8
    PCV = 9  # from EPANET 2.3 on


class State(IntEnum):
    """Of a link. Only CLOSED is the work of a control; EPANET undoes the others by itself."""

    NO_HEAD = 0
    SHUT_BY_TANK = 1
    CLOSED = 2
    OPEN = 3
    ACTIVE = 4
    PAST_CURVE = 5
    UNDER_FLOW = 6  # of a flow-control valve
    UNDER_PRESSURE = 7


AGE = 2  # the kind of quality analysis
MIXING_MODELS = ("MIXED", "2COMP", "FIFO", "LIFO")  # in the order of their numbers
RULE_NODE = 6
RULE_LEVELS = (1, 2, 3, 4)  # a premise's head, grade, level and pressure
RULE_BELOW, RULE_ABOVE = (2, 4), (3, 5)
UNBALANCED = 1
PUMP_WARNING = 4
VALVE_WARNING = 5
PRESSURE_WARNING = 6

WARNINGS = {
    1: "unbalanced",
    2: "unstable",
    3: "disconnected",
    4: "pump cannot deliver",
    5: "valve cannot deliver",
    6: "negative pressures",
}
