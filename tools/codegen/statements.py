"""Prints expressions as Python. What only one side of a choice needs is computed only there."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

from tools.codegen.expressions import NEGATION, SELECTION, Expression, Node

LONGEST_INLINED = 70  # characters

# Conditions, each with the value that it has wherever a node is needed.
Guard = frozenset[tuple[Node, bool]]


def statements(outputs: Sequence[tuple[str, Expression]]) -> list[str]:
    """Return code that assigns each expression to its target. All inputs are read first."""
    uses = _uses([value for _, value in outputs])
    guards = _guards(uses, [value for _, value in outputs])
    conditions = {condition for guard in guards.values() for condition, _ in guard}
    lines: list[str] = []
    texts: dict[Node, str] = {}
    places: dict[Node, int] = {}
    block: Guard = frozenset()

    def text(value: Expression) -> str:
        return texts[value] if isinstance(value, Node) else repr(float(value) + 0.0)

    for found in _in_order(guards):
        places[found], guard = len(places), guards[found]
        is_call = found.form.endswith(")")
        code = found.form.format(
            *(text(v) if is_call else _enclosed(text(v)) for v in found.operands)
        )
        is_cheap = found.form == NEGATION and " " not in code
        is_short = uses[found] == 1 and len(code) < LONGEST_INLINED and found not in conditions
        if found.operands and (is_cheap or is_short):
            texts[found] = code
            continue
        if guard and guard != block:
            # A condition may itself be guarded, but only by those that come before it.
            tests = sorted(guard, key=lambda test: (places[test[0]], test[1]))
            lines.append(f"if {' and '.join('not ' * (not on) + text(c) for c, on in tests)}:")
        texts[found], block = f"t{len(lines)}", guard
        lines.append(f"{'    ' * bool(guard)}{texts[found]} = {code}")
    return lines + [f"{target} = {text(value)}" for target, value in outputs]


def _uses(results: list[Expression]) -> Counter[Node]:
    uses: Counter[Node] = Counter()
    while results:
        if isinstance(found := results.pop(), Node):
            uses[found] += 1
            results += found.operands if uses[found] == 1 else ()
    return uses


def _guards(uses: Counter[Node], results: list[Expression]) -> dict[Node, Guard]:
    """Return for each node what all its uses have in common."""
    guards: dict[Node, Guard] = {r: frozenset() for r in results if isinstance(r, Node)}
    for found in sorted(uses, key=lambda found: -found.number):
        for place, operand in enumerate(found.operands):
            guard, condition = guards[found], found.operands[0]
            if found.form == SELECTION and place and isinstance(condition, Node):
                guard |= {(condition, place == 1)}
            if isinstance(operand, Node):
                guards[operand] = guards.get(operand, guard) & guard
    return guards


def _in_order(guards: dict[Node, Guard]) -> Iterator[Node]:
    """Yield each node after its operands and conditions, in long runs of one guard."""
    waiting = dict.fromkeys(sorted(guards, key=lambda found: found.number))

    def is_ready(found: Node) -> bool:
        needed = *found.operands, *(condition for condition, _ in guards[found])
        return not any(other in waiting for other in needed)

    while waiting:
        guard = guards[next(filter(is_ready, waiting))]
        for found in list(waiting):
            if guards[found] == guard and is_ready(found):
                del waiting[found]
                yield found


def _enclosed(code: str) -> str:
    return f"({code})" if " " in code else code
