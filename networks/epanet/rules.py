"""Which links an INP's controls and rules act on, and how to take them off the pumps."""

from collections.abc import Iterator

from networks.epanet.binding import Project
from networks.epanet.codes import RULE_CLOSED, RULE_LINK, RULE_NODE, Count, Link


def _controls(project: Project) -> Iterator[tuple[int, int]]:
    """(control, link), last first, so that deleting one leaves the others' numbers."""
    for control in range(project.integer("getcount", Count.CONTROLS), 0, -1):
        yield control, project.get("getcontrol", control, returns="iidid")[1]


def _rules(project: Project) -> Iterator[tuple[int, set[tuple[int, int]], list[tuple[str, int, int]]]]:
    """(rule, {(kind, index) of what it watches}, [(branch, action, link)]), last first."""
    for rule in range(project.integer("getcount", Count.RULES), 0, -1):
        premises, thens, elses, _ = project.get("getrule", rule, returns="iiid")
        clauses = [project.get("getpremise", rule, at + 1, returns="iiiiiid") for at in range(premises)]
        actions = [
            (branch, at, project.get(f"get{branch}action", rule, at, returns="iid")[0])
            for branch, count in (("then", thens), ("else", elses))
            for at in range(1, count + 1)
        ]
        yield rule, {(clause[1], clause[2]) for clause in clauses}, actions


def switched_links(project: Project) -> set[int]:
    by_rules = {link for _, _, actions in _rules(project) for _, _, link in actions}
    return by_rules | {link for _, link in _controls(project)}


def watched_nodes(project: Project) -> set[int]:
    by_rules = {index for _, watched, _ in _rules(project) for kind, index in watched if kind == RULE_NODE}
    return by_rules | {project.get("getcontrol", control, returns="iidid")[3] for control, _ in _controls(project)}


def rules_watching(project: Project, pumps: set[int]) -> list[str]:
    """Rules that act on other links according to what these pumps do."""
    return [
        project.name("getruleID", rule)
        for rule, watched, actions in _rules(project)
        if watched & {(RULE_LINK, pump) for pump in pumps} and any(link not in pumps for _, _, link in actions)
    ]


def release_pumps(project: Project, pumps: set[int], idle_link: int) -> None:
    """Remove all that would override a pump's state, and keep what acts on pipes and valves.

    An action cannot be deleted from a rule, so it is pointed at `idle_link`, a closed pipe.
    """
    for pump in pumps:
        project.call("setlinkvalue", pump, Link.SPEED_PATTERN, 0.0)  # EPANET passes over a linked valve here
    for control, link in _controls(project):
        if link in pumps:
            project.call("deletecontrol", control)
    for rule, _, actions in _rules(project):
        on_pumps = [(branch, at) for branch, at, link in actions if link in pumps]
        if len(on_pumps) == len(actions):
            project.call("deleterule", rule)
            continue
        for branch, at in on_pumps:
            project.call(f"set{branch}action", rule, at, idle_link, RULE_CLOSED, -1e10)
