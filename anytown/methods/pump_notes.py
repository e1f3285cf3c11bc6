"""What an INP says about its pumps that a policy would otherwise pass over in silence."""

import shlex
from collections.abc import Iterator

from anytown.case import Case
from anytown.methods import method_of
from anytown.stages import Modelled
from networks.support.words import some
from synthesis.policy import AnyPolicy


def pump_notes(case: Case, modelled: Modelled, policy: AnyPolicy | None) -> Iterator[str]:
    if not modelled.mode:
        return
    left = modelled.measured["unscheduled"] if modelled.measured else ()
    if controls := policy and policy.level_controls:
        left = [pump.name for pump in case.network.pumps if pump.name not in controls.pumps]
    switched = () if policy is None or modelled.mode != "pumps" else method_of(policy).switched_pumps(policy)
    for valve in (valve for valve in case.network.filling_valves if valve.name in switched):
        yield (
            f"Valve {valve.name} fills tank {valve.tank}, so the policy opens and closes it as it switches a pump. "
            f"To leave it as it is, give --keep-controls {shlex.quote(valve.name)}."
        )
    pumps = [pump for pump in case.network.pumps if pump.name not in left]
    if names := [pump.name for pump in pumps if pump.never_runs]:
        yield (
            f"Pump {some(names)} is closed in the INP and no control opens it, so it may be out of service. The policy "
            f"may use it. To leave it off, give --keep-controls {shlex.quote(names[0])}."
        )
    if varied := [pump for pump in pumps if pump.slowest and pump.name not in case.settings.variable_speed]:
        flag = shlex.quote(f"{varied[0].name}={varied[0].slowest:g}:{varied[0].speed:g}")
        yield (
            f"The INP varies the speed of pump {some(pump.name for pump in varied)}, but the policy uses only the "
            f"highest. To let the MPC choose the speed, give --variable-speed {flag}."
        )
