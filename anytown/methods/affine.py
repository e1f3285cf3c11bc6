"""The robust affine rule on the real pumps, on a model that is identified in EPANET."""

from dataclasses import replace

from anytown.methods.mpc import MpcMethod, Solve
from synthesis.affine.policy import SwitchedRulePolicy, ripple_of
from synthesis.mpc.design import MpcDesign
from synthesis.mpc.policy import PumpPolicy


class AffinePumpMethod(MpcMethod):
    name = family = "affine"
    title = "the affine rule"
    policy_class = SwitchedRulePolicy
    rule_role = " The pumps are switched on and off so as to deliver the rule's water, and only EPANET tests that."
    switching_text = "They are switched so as to deliver the rule's water, and nothing is planned again."
    rule_runs = True
    forecasts = False
    trails = "mpc"

    def solved(self, design: MpcDesign, solve: Solve) -> PumpPolicy:
        ripple_m3 = ripple_of(design)
        policy = solve(design, ripple_m3.sum(axis=1))
        assert isinstance(policy, SwitchedRulePolicy)
        return replace(policy, ripple_m3=ripple_m3)
