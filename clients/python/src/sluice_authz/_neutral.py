import operator
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from ._error import SluiceError

Test = Callable[[Any], bool]

_COMPARISONS = {"lt": operator.lt, "le": operator.le, "gt": operator.gt, "ge": operator.ge}
_LISTS = (list, tuple, set, frozenset)


def compile_neutral(node: object) -> Test:
    """Turns a neutral filter into a test of records. An unknown node is an error, never a guess."""
    match node:
        case bool(constant):
            return lambda _: constant
        case {"op": "not", "of": child}:
            test = compile_neutral(child)
            return lambda record: not test(record)
        case {"op": "and" | "or" as op, "of": list(children)}:
            tests = [compile_neutral(child) for child in children]
            quantifier = all if op == "and" else any
            return lambda record: quantifier(test(record) for test in tests)
        case {"field": str(field)}:
            holds = _compile_value_test(node)
            return lambda record: holds(_value_at(record, field))
    raise _unknown_node()


def _compile_value_test(node: object) -> Test:
    match node:
        case {"op": "exists"}:
            return lambda stored: any(item is not None for item in _items(stored))
        case {"op": "in" | "overlaps", "values": list(values)}:
            wanted = {_identity(value) for value in values} - {None}
            return lambda stored: any(_identity(item) in wanted for item in _items(stored))
        case {"op": str(op), "value": bound} if op in _COMPARISONS and _is_number(bound):
            return lambda stored: _is_number(stored) and bool(_COMPARISONS[op](stored, bound))
    raise _unknown_node()


def _value_at(value: object, field: str) -> object:
    for key in field.split("."):
        value = value.get(key) if isinstance(value, Mapping) else None
    return value


def _items(stored: Any) -> Any:
    return stored if isinstance(stored, _LISTS) else [stored]


def _identity(value: object) -> object:
    """A key for a scalar under which, unlike in Python, `True` is not `1`."""
    return (isinstance(value, bool), value) if isinstance(value, str | Real) else None


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _unknown_node() -> SluiceError:
    return SluiceError("filter_invalid", "the neutral filter holds a node that this library does not know")
