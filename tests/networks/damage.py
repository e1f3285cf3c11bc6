"""Seeded damage to the words, lines and bytes of a file."""

import re

from tests.support import village

# The village with one of everything that EPANET parses.
RICH = village(
    more_JUNCTIONS="low 0 10 use\nfar 0 1",
    more_TANKS="bowl 40 3 1 5 10 0 shape",
    more_PIPES="side town bowl 100 200 130 0.5 Open\nend low far 50 100 100 0 CV",
    more_PUMPS="spare well outlet POWER 5 SPEED 1 PATTERN use\nthird well outlet HEAD many",
    VALVES="v town low 100 PRV 15 0\ng town far 50 GPV loss",
    more_CURVES="shape 0 0\nshape 2 100\nshape 6 900\nloss 0 0\nloss 10 50\neta 100 50\neta 500 80\n"
    "many 0 45\nmany 50 40\nmany 100 30",
    more_PATTERNS="use 1 0.5 1.2",
    DEMANDS="far 2 use",
    EMITTERS="far 0.1",
    STATUS="third Closed\nv 14",
    CONTROLS="LINK pump CLOSED IF NODE tower ABOVE 4.5\nLINK pump OPEN IF NODE tower BELOW 2\n"
    "LINK third OPEN AT CLOCKTIME 6 AM\nLINK third CLOSED AT TIME 8:30",
    RULES="RULE 1\nIF TANK tower LEVEL > 4\nAND SYSTEM CLOCKTIME >= 7 AM\nTHEN VALVE v SETTING IS 12\n"
    "ELSE VALVE v SETTING IS 15\nPRIORITY 1",
    more_ENERGY="Pump pump Efficiency eta\nPump spare Price 0.2\nDemand Charge 1",
    TIMES="Duration 24\nHydraulic Timestep 1:00\nPattern Timestep 1:00\nPattern Start 2:00\nStart ClockTime 3 AM",
    more_OPTIONS="Headloss H-W\nTrials 40\nUnbalanced Continue 10\nSpecific Gravity 1\nViscosity 1\n"
    "Demand Multiplier 1\nEmitter Exponent 0.5\nDemand Model PDA\nRequired Pressure 5\nPressure Exponent 0.5",
    COORDINATES="town 1 2",
)
WORDS = (
    *("", "0", "-1", "1e999", "-1e999", "1e300", "1e14", "-1e14", "1e-300", "1e-20", "1e-6", "99999999999", "nan"),
    *("nan(1)", "inf", "0x1p9999", "0:00:01", "0:00", "1:1e99", "1,5", "9" * 300, "x" * 2000, "1 " * 600, '"', '""'),
    *("[", "[x]", ";", "*", "%s%n", "é中", "\xa0", "\0", "~idle", "24:00", "31/02/2024", "9999-12-31 23:00", "-"),
)


def damage_text(text, random):
    lines = text.split("\n")
    for _ in range(random.choice([1, 1, 2, 4])):
        at, kind = random.randrange(len(lines)), random.random()
        parts = re.split(r'([ ,;"]+)', lines[at])
        if kind < 0.75:
            own = re.split(r'[\s,;"]+', text)
            parts[random.randrange(0, len(parts), 2)] = random.choice(WORDS if kind < 0.55 else own)
            lines[at] = "".join(parts)
        elif kind < 0.83:
            lines[at] = "".join(parts[: random.randrange(len(parts))])
        elif kind < 0.9:
            lines.insert(random.randrange(len(lines)), lines[at])
        elif kind < 0.98:
            lines[at] = ""
        else:
            lines = lines[: at + 1]
    return "\n".join(lines)


def damage_bytes(data, random):
    at = random.randrange(len(data))
    return data[:at] + random.randbytes(random.randrange(4)) + data[at + random.choice([0, 1, 3, 50, len(data)]) :]
