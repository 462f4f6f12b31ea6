"""Signpower, min and max through abs, because no Pyomo writer takes them as they are.

That repeats operands, and each repeat is paid again by whatever walks the expression. A `max` of n
has about n**2 nodes. An operand that varies must hold no number beyond 1e12, and the exponent of
`signpower` must be bounded away from 0.
"""

from __future__ import annotations

from typing import Any

from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr

from .errors import FormatError

# OSiL's writers and solvers take this for infinity.
_INFINITE = 1e20
# Beside an operand of this size that varies, the sum of two and their distance loses the small one.
HUGE = 1e12
NODES_FOR_A_COEFFICIENT = 4


def signpower(base: Any, exponent: Any) -> Any:
    """sign(base) * |base| ** exponent, which is 0 at 0 for any positive exponent."""
    least, most = (
        compute_bounds_on_expr(exponent) if not isinstance(exponent, float) else (exponent,) * 2
    )
    if least is not None and 0 < least < 1:
        return ((abs(base) + base) / 2) ** exponent - ((abs(base) - base) / 2) ** exponent
    if (least is not None and least >= 1) or (most is not None and most < 0):
        return base * abs(base) ** (exponent - 1)
    raise FormatError("<signpower> with an exponent that can be 0 is not supported; bound it")


def extreme(sign: float, *operands: Any) -> Any:
    """The greatest operand for sign 1, the least for -1; its size is quadratic in their number."""
    numbers = [sign * operand for operand in operands if isinstance(operand, float)]
    level = [operand for operand in operands if not isinstance(operand, float)]
    if not level:
        return sign * max(numbers)
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2])
        level = [(a + b + sign * abs(a - b)) / 2 for a, b in pairs] + level[len(level) // 2 * 2 :]
    if not numbers or max(numbers) <= -_INFINITE:
        return level[0]
    # In this form a large constant that is not the extreme cancels exactly.
    beyond = max(numbers) - sign * level[0]
    return level[0] + sign * (beyond + abs(beyond)) / 2


def repeats(tag: str, operands: list[Any]) -> int:
    """At most how often the result holds each operand."""
    varying = sum(not isinstance(operand, float) for operand in operands)
    if tag == "signpower":
        return 4
    if tag in ("min", "max") and varying:
        return 2 ** (varying - 1).bit_length() * (3 if varying < len(operands) else 1)
    return 1
