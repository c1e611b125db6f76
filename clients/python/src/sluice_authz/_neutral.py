import operator
from collections.abc import Callable, Mapping
from functools import reduce
from numbers import Real
from typing import Any

from ._error import SluiceError

Test = Callable[[Mapping[str, Any]], bool]

# `None`: the stored values are of another type than the filter's, so the answer cannot be known.
_ValueTest = Callable[[list[Any]], bool | None]

_COMPARISONS = {"lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge}


def compile_neutral(node: object, negated: bool = False) -> Test:
    """Turns a neutral filter into a test of records. An unknown node is an error, never a guess."""
    match node:
        case bool(constant):
            return lambda _: constant
        case {"op": "not", "of": child}:
            test = compile_neutral(child, not negated)
            return lambda record: not test(record)
        case {"op": "and" | "or" as op, "of": list(children)}:
            tests = [compile_neutral(child, negated) for child in children]
            quantifier = all if op == "and" else any
            return lambda record: quantifier(test(record) for test in tests)
        case {"field": str(field)}:
            holds = _compile_value_test(node)
            # What cannot be known counts against the record, under `not` too.
            return lambda record: negated if (known := holds(_values_at(record, field))) is None else known
    raise _unknown_node()


def _compile_value_test(node: object) -> _ValueTest:
    match node:
        case {"op": "exists"}:
            return bool
        case {"op": "in" | "overlaps", "values": list(values)}:
            wanted = set(values)
            return _any_like(next(iter(values), None), lambda item: item in wanted)
        case {"op": str(op), "value": bound} if op in _COMPARISONS and _json_type(bound) is Real:
            return _any_like(bound, lambda item: _COMPARISONS[op](item, bound))
    raise _unknown_node()


def _any_like(sample: object, accepts: Callable[[Any], bool]) -> _ValueTest:
    expected = _json_type(sample)
    return lambda stored: (
        any(map(accepts, stored)) if all(_json_type(item) is expected for item in stored) else None
    )


def _json_type(value: object) -> type:
    """Unlike in Python, `True` is no number."""
    return next((kind for kind in (bool, str, Real) if isinstance(value, kind)), type(value))


def _values_at(record: object, field: str) -> list[Any]:
    """Empty for a field that is missing or null. Stores without nesting keep the dots in the key."""
    held = reduce(_child, field.split("."), record)
    if held is None:
        held = _child(record, field)
    return [item for item in (held if isinstance(held, list | tuple | set) else [held]) if item is not None]


def _child(parent: object, key: str) -> object:
    return parent.get(key) if isinstance(parent, Mapping) else None


def _unknown_node() -> SluiceError:
    return SluiceError("filter_invalid", "the neutral filter holds a node that this library does not know")
