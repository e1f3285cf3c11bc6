"""Checked tables of values from users, with errors in plain words."""

import difflib
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from networks.support.errors import InputError


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple | np.ndarray) else [value]


def _no_truth(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a whole number")
    return value


Whole = Annotated[int, BeforeValidator(_no_truth)]
Number = Annotated[float, Field(strict=True)]
Amount = Annotated[Number, Field(ge=0)]
# One number, or one for each period.
Numbers = Annotated[tuple[Number, ...], BeforeValidator(listed)]
Amounts = Annotated[tuple[Amount, ...], BeforeValidator(listed)]


class Schema(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def check(cls, values: Mapping[str, Any], source: str | Callable[[str], str]) -> Self:
        """`source` says where the values came from, or where the one with a given key did."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            problems = []
            for problem in error.errors():
                if isinstance(cause := problem.get("ctx", {}).get("error"), InputError):
                    raise cause from None  # from a file that a value names
                keys = problem["loc"]
                origin = source if isinstance(source, str) else source(str(keys[0]) if keys else "")
                problems.append(f"{origin}: {_describe(problem, cls._keys())}")
            raise InputError("\n".join(problems)) from None

    @classmethod
    def _keys(cls) -> list[str]:
        schema = cls.model_json_schema()
        return [key for table in (schema, *schema.get("$defs", {}).values()) for key in table.get("properties", ())]


def _describe(problem: Mapping[str, Any], known: list[str]) -> str:
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in problem["loc"]).lstrip(".")
    if problem["type"] == "missing":
        return f"{place} is missing. Add it."
    if problem["type"] == "extra_forbidden":
        close = difflib.get_close_matches(str(problem["loc"][-1]).lower(), known, 1)
        return f"{place} is not known here. " + (f"Did you mean {close[0]}?" if close else "Remove it.")
    rule = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{place} is {problem['input']!r}, but {rule}." if place else f"{rule}."
