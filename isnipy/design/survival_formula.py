"""The special parts of a survival formula: ``Surv(time, status)`` and ``strata()``."""

from collections.abc import Iterator

from isnipy.caller import Option, advice
from isnipy.errors import InputError
from isnipy.formula import tree
from isnipy.formula.parser import Formula

_UNAVAILABLE = {
    "offset": "offsets",
    "cluster": "robust variance for clusters",
    "tt": "time-dependent terms",
    "frailty": "frailties",
    "pspline": "penalised terms",
    "ridge": "penalised terms",
}
_ONE = tree.Number(1.0)


def read_surv(formula: Formula) -> tuple[tree.Node, tree.Node]:
    """The expressions for the time and the status."""
    node = formula.outcome
    if formula.two_part or formula.status is not None:
        raise InputError(
            "Censoring is not modelled, so the formula has no '| S' or '| g'. Leave that part out.",
            advice(
                "Mark the censored times that may be informative with {}.", Option("informative")
            ),
        )
    if not isinstance(node, tree.Call) or node.function != "Surv":
        raise InputError(f"The outcome must be written Surv(time, status), not {node}.")
    pairs = list(zip(node.keywords, node.operands, strict=True))
    named = {keyword: operand for keyword, operand in pairs if keyword}
    unnamed = [operand for keyword, operand in pairs if not keyword]

    kind = named.pop("type", tree.String("right"))
    if not (isinstance(kind, tree.String) and kind.value and "right".startswith(kind.value)):
        raise InputError(f"{node}: only right censoring is available, not the type {kind}.")
    if named.pop("origin", tree.Number(0)) != tree.Number(0):
        raise InputError(f"{node}: an origin is not available. Subtract it from the time.")
    if len(named) + len(unnamed) > 2:
        raise InputError(
            f"{node}: a three-argument Surv, as for delayed entry or interval censoring, is not "
            "available. Write Surv(time, status), with one row for each subject."
        )
    if "time2" in named and "event" not in named:  # R takes the second argument as the status
        named["event"] = named.pop("time2")
    free = [slot for slot in ("time", "event") if slot not in named]
    named.update(zip(free, unnamed, strict=False))
    if set(named) != {"time", "event"}:
        raise InputError(f"{node} needs a time and an event: write Surv(time, status).")
    return named["time"], named["event"]


def without_strata(node: tree.Node, cox: bool) -> tuple[tree.Node, list[tree.Node]]:
    """Split a right-hand side into the predictors and the variables of ``strata()``.

    As in R, a Cox model's factors are always coded as if it had an intercept.
    """
    strata: list[tree.Node] = []
    if cox:
        steps = [("+", node)]
        if isinstance(node, tree.Chain) and set(node.operators) <= {"+", "-"}:
            steps = [("+", node.operands[0]), *node.steps()]
        kept = []
        for sign, term in steps:
            if sign == "+" and isinstance(term, tree.Call) and term.function == "strata":
                if any(term.keywords) or not term.operands:
                    raise InputError(f"{term}: strata() takes variables, and no options.")
                strata += term.operands
            else:
                kept.append((sign, term))
        signs, terms = zip(*kept, ("+", _ONE), strict=True)
        node = tree.Chain((_ONE, *terms), signs)  # 1 + terms + 1, which overrules any "- 1"
    for call in _calls(node):
        if call.function == "strata":
            remedy = "Add it with '+', outside any interaction or bracket."
            if not cox:
                remedy = advice("Use {}, or make its variables predictors.", Option("dist", "cox"))
            raise InputError(f"{call} must be a term of its own in a Cox model.", remedy)
        if call.function in _UNAVAILABLE:
            lacks = _UNAVAILABLE[call.function]
            raise InputError(f"{call} cannot be used: this analysis has no {lacks}. Leave it out.")
    return node, strata


def _calls(node: tree.Node) -> Iterator[tree.Call]:
    """Every function call in an expression, at any depth."""
    if isinstance(node, tree.Call):
        yield node
    if isinstance(node, tree.Parentheses | tree.Prefix):
        yield from _calls(node.inner)
    elif isinstance(node, tree.Call | tree.Chain):
        for operand in node.operands:
            yield from _calls(operand)
