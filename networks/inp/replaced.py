"""The timers and rules of an INP that new controls would take the place of, in words."""

from collections.abc import Collection, Iterator

from networks.inp.statements import Action, actions, split_rules
from networks.inp.text import epanet_id, sections_of
from networks.network import Network
from networks.profile import clock
from networks.support.words import some

_MOST = 48  # times or rules that are listed


def timers_and_rules(network: Network, pumps: Collection[str]) -> Iterator[str]:
    """Of these pumps, and of the valves that switch with them. Plain controls by a level are what a policy is for."""
    rows = sections_of(network.inp)
    links = {epanet_id(valve.name): f"link {valve.name}" for valve in network.valves_following(pumps)}
    links = {epanet_id(name): f"pump {name}" for name in pumps} | links
    controls = actions(rows["CONTROLS"], [])
    for link, name in links.items():
        timers = (each for each in controls if each.link == link and each.trigger.kind in ("TIME", "CLOCKTIME"))
        times = dict.fromkeys(_timer(each, network.clock_start_s) for each in timers)
        if times:
            yield f"the timers of {name} ({some(times, _MOST)})"
        if any(row[0] == link and "PATTERN" in map(str.upper, row[3::2]) for row in rows["PUMPS"]):
            yield f"the speed pattern of {name}"
    rules = [rule[0][1] for rule in split_rules(rows["RULES"]) if any(each.link in links for each in actions([], rule))]
    if rules:
        yield f"rule {some(rules, _MOST)}"


def _timer(action: Action, clock_start_s: int) -> str:
    time_s = float(action.trigger.value) + clock_start_s * (action.trigger.kind == "TIME")
    return f"{'off' if action.state in ('CLOSED', 0) else 'on'} at {clock(time_s)}"
