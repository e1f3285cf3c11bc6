"""The control methods. A new one is a module with a `Method`, and an entry in `METHODS`."""

from typing import Any

from anytown.methods.affine import AffinePumpMethod
from anytown.methods.mpc import MpcMethod
from anytown.methods.protocol import Method
from anytown.methods.schedule import ScheduleMethod
from anytown.methods.setpoints import SetpointMethod
from anytown.methods.single_tank import SingleTankMethod
from anytown.outcome import Outcome
from synthesis.policy import AnyPolicy

METHODS: list[Method[Any]] = [SingleTankMethod(), MpcMethod(), SetpointMethod(), AffinePumpMethod(), ScheduleMethod()]


def method_of(policy: AnyPolicy) -> Method[Any]:
    return next(method for method in METHODS if method.policy_class.kind == policy.kind)


def policy_summary(outcome: Outcome) -> dict[str, Any] | None:
    if (policy := outcome.policy) is None:
        return None
    days = policy.affine.model.horizon_hours / 24 if policy.affine and outcome.network else 1
    return method_of(policy).summary(policy, days)
