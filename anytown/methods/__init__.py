"""The control methods. A new one is a module with a `Method`, and an entry in `METHODS`."""

from typing import Any

from anytown.methods.affine import AffinePumpMethod
from anytown.methods.mpc import MpcMethod
from anytown.methods.protocol import Method
from anytown.methods.schedule import ScheduleMethod
from anytown.methods.setpoints import SetpointMethod
from anytown.methods.single_tank import SingleTankMethod
from synthesis.policy import AnyPolicy

METHODS: list[Method[Any]] = [SingleTankMethod(), MpcMethod(), SetpointMethod(), AffinePumpMethod(), ScheduleMethod()]


def method_of(policy: AnyPolicy) -> Method[Any]:
    return next(method for method in METHODS if method.policy_class.kind == policy.kind)
