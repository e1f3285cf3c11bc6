"""On and off, as people and control systems write them."""

import re

_STATES = {
    True: re.compile(r"1|on|open(ed)?|true|yes|run(ning|s)?|start(ed)?|active|ein|an|marche"),
    False: re.compile(
        r"0|off|close[d]?|shut|false|no|stop(ped)?|idle|inactive|standby|trip(ped)?|fault|failed|aus|arr[eê]t"
    ),
}


def state_of(text: str) -> bool | None:
    """None where the text says neither."""
    word = re.sub(r"([.,]0+)?(e\+00)?$", "", text.lower())
    return next((state for state, form in _STATES.items() if form.fullmatch(word)), None)
