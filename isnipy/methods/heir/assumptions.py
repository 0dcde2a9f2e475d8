"""The analyst's ranges, checked and assigned to the groups, variables and patterns."""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from isnipy.arrays import Array, Mask
from isnipy.caller import Option, advice
from isnipy.design.source import Source
from isnipy.errors import InputError, joined, listing, suggestion
from isnipy.formula import values
from isnipy.methods.heir.study import Group, Study, pattern_name

MEAN_KINDS = ("mean", "alpha", "beta", "quantile")
SD_KINDS = ("sd", "lam")
DOMAINS = {
    "mean": (-np.inf, np.inf),
    "alpha": (-np.inf, np.inf),
    "beta": (0.0, np.inf),
    "quantile": (0.0, 1.0),
    "sd": (0.0, np.inf),
    "lam": (0.0, np.inf),
    "corr": (-1.0, 1.0),
}
_DEFAULTS = {"lam": (1.0, 1.0), "corr": (-1.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Assumed:
    """One mean, SD or correlation in each pattern of a group.

    `kinds` holds the argument that sets it, or "" where it is observed; `ends` is (2, patterns).
    """

    kinds: Array
    ends: Array

    @property
    def missing(self) -> Mask:
        return self.kinds != ""

    @property
    def varies(self) -> bool:
        """Whether any pattern has a range, and not just one value."""
        return bool((self.ends[1] > self.ends[0]).any())


@dataclass(frozen=True, eq=False)
class Assumptions:
    """Everything assumed about one group, by variable or by pair of variables."""

    means: tuple[Assumed, ...]
    sds: tuple[Assumed, ...]
    correlations: dict[tuple[int, int], Assumed]

    @property
    def probabilities(self) -> list[Array]:
        """For each variable, the probabilities of the quantiles that its ranges end at."""
        return [np.unique(mean.ends[:, mean.kinds == "quantile"]) for mean in self.means]


_Key = tuple[str, str]  # such as ("group", "TAU")


@dataclass(frozen=True)
class _CellRange:
    """One of the user's ranges. It applies where the group, variable and pattern match `keys`."""

    kind: str
    ends: tuple[float, float]
    keys: frozenset[_Key] = frozenset()


def _read_range(kind: str, value: Any) -> tuple[float, float]:
    value = value.tolist() if hasattr(value, "tolist") else value
    pair = value if isinstance(value, list | tuple) else (value, value)
    real = all(isinstance(end, numbers.Real) and not isinstance(end, bool) for end in pair)
    if len(pair) != 2 or not real or not np.isfinite(np.array(pair, float)).all():
        raise InputError(
            f"{Option(kind)} takes a range (low, high) of finite numbers, one number, or a dict of "
            f"them by variable, group or pattern; got {value!r:.80}."
        )
    low, high = float(pair[0]), float(pair[1])
    if low > high:
        raise InputError(
            f"The range {Option(kind, (low, high))} is reversed.", "Put the low end first."
        )
    least, most = DOMAINS[kind]
    if kind == "quantile" and (low <= least or high >= most):
        raise InputError(
            f"{Option(kind)} takes probabilities strictly between 0 and 1, "
            f"not ({low:g}, {high:g}).",
            advice(
                "For the ends of the scale, give its lowest and highest values as {}.",
                Option("mean"),
            ),
        )
    if low < least or high > most:
        span = "zero or more" if most == np.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{Option(kind)} must be {span}, but is ({low:g}, {high:g}).")
    return low, high


def _read_key(key: Any, kind: str, study: Study) -> _Key:
    """Decide whether a key names a variable, a pair, a group or a pattern."""
    size = len(study.variables)
    known = {
        "variable": {name: name for name in study.variables},
        "group": {group.name: group.name for group in study.groups},
        "pair": {},
        "pattern": {},
    }
    known["variable"] |= {name.strip("`"): name for name in study.variables}
    if kind == "corr":
        for a, b in combinations(study.variables, 2):
            spellings = (f"{a}:{b}", f"{b}:{a}")
            known["pair"] |= {s: spellings[0] for t in spellings for s in (t, t.replace("`", ""))}
    if isinstance(key, tuple):
        flags = all(isinstance(part, numbers.Real) and part in (0, 1) for part in key)
        text = pattern_name(np.array(key)) if flags else ":".join(map(str, key))
    elif isinstance(key, numbers.Real | np.bool_):
        text = "".join(values.as_factor(values.from_column(key)).levels)
    else:
        text = str(key)
    if len(text) == size and set(text) <= {"O", "M"} and (size > 1 or isinstance(key, tuple)):
        known["pattern"][text] = text
    found = [(what, names[text]) for what, names in known.items() if text in names]
    if len(found) > 1:
        raise InputError(
            f"The key {key!r} in {Option(kind)} names both a {found[0][0]} and a {found[1][0]}. "
            "Rename one of them."
        )
    if not found:
        patterns = sorted({name for g in study.groups for name in g.patterns if "M" in name})
        valid = [name for names in known.values() for name in dict.fromkeys(names.values())]
        if size > 1:
            valid += patterns
        raise InputError(
            f"The key {key!r} in {Option(kind)} is not a variable, a group or a missingness "
            "pattern.",
            suggestion(text, valid),
        )
    return found[0]


def _read_rules(
    kind: str, value: Any, study: Study, keys: tuple[_Key, ...]
) -> Iterator[_CellRange]:
    if not isinstance(value, Mapping):
        yield _CellRange(kind, _read_range(kind, value), frozenset(keys))
        return
    if not value:
        raise InputError(f"{Option(kind)} holds an empty dict. Give it a range (low, high).")
    for key, inner in value.items():
        what, name = _read_key(key, kind, study)
        if what in dict(keys):
            raise InputError(f"{Option(kind)} nests the {what} {key!r} inside another {what}.")
        yield from _read_rules(kind, inner, study, (*keys, (what, name)))


def _rules(given: Mapping[str, Any], kinds: tuple[str, ...], study: Study) -> list[_CellRange]:
    used = [kind for kind in kinds if given.get(kind) is not None]
    if len(used) > 1 and not all(isinstance(given[kind], Mapping) for kind in used):
        raise InputError(
            f"{joined([str(Option(kind)) for kind in used])} are different ways to set the "
            f"{'mean' if kinds == MEAN_KINDS else 'SD'} of the missing values.",
            "Give only one, or give each for different variables.",
        )
    return [rule for kind in used for rule in _read_rules(kind, given[kind], study, ())]


def _assign(
    rules: list[_CellRange],
    default: str | None,
    study: Study,
    group: Group,
    variables: tuple[int, ...],
) -> Assumed:
    """Give each pattern that lacks any of `variables` the one range that applies to it."""
    names = [study.variables[index] for index in variables]
    keys = {("group", group.name), ("pair", ":".join(names)), *(("variable", n) for n in names)}
    observed = group.moments.observed
    kinds, ends = np.full(observed.shape[1], "", "U8"), np.zeros((2, observed.shape[1]))
    for r in np.flatnonzero(~observed[list(variables)].all(axis=0)):
        pattern = pattern_name(observed[:, r])
        cell = keys | {("pattern", pattern)}
        found = sorted({(rule.kind, rule.ends) for rule in rules if rule.keys <= cell})
        if not found and default:
            found = [(default, _DEFAULTS[default])]
        if len(found) != 1:
            place = study.place(":".join(names), group)
            if len(study.variables) > 1:
                place += f" (pattern {pattern})"
            if found:
                both = listing(Option(kind, ends) for kind, ends in found)
                raise InputError(f"Several ranges apply to {place}: {both}. Give only one.")
            raise InputError(
                f"No range is given for the mean of the missing values of {place}.", "Add one."
            )
        kinds[r], ends[:, r] = found[0]
    return Assumed(kinds, ends)


def _check_mean(source: Source, study: Study, group: Group, index: int, mean: Assumed) -> None:
    """Refuse a ratio for a variable that can be negative, and warn of an impossible proportion."""
    place, centre = study.place(study.variables[index], group), float(group.moments.mean(index))
    if study.from_summaries:
        least, evidence = group.moments.means[index].min(), "a mean"
    else:
        least, evidence = group.distributions[index].values[0], "a value"
    if "beta" in mean.kinds and (least < 0 or centre <= 0):
        raise InputError(
            f"{Option('beta')} is a ratio of means and needs a positive variable, but {place} has "
            f"{evidence} of {least:g}.",
            advice("Use {} for a shift.", Option("alpha")),
        )
    if not study.from_summaries and least >= 0:
        seen = group.distributions[index].values
        if seen[-1] == 1 and ((seen == 0) | (seen == 1)).all():
            means = np.where(mean.kinds == "beta", centre * mean.ends, mean.ends)
            means = np.where(mean.kinds == "alpha", centre + means, means)
            if means.min() < 0 or means.max() > 1:
                source.warn(
                    "assumed-range",
                    f"{place} is binary, but the range puts the mean of its missing values, which "
                    "is a proportion, outside 0 to 1.",
                )


def read_assumptions(source: Source, study: Study, given: Mapping[str, Any]) -> list[Assumptions]:
    """The `Assumptions` of each group, from the seven sensitivity arguments in `given`."""
    means, sds, correlations = (_rules(given, k, study) for k in (MEAN_KINDS, SD_KINDS, ("corr",)))
    if not means:
        raise InputError(
            "heir needs a range for the mean of the missing values: it is your assumption, and "
            "the data cannot supply it.",
            advice("Give {} for that mean itself.", Option("mean")),
            advice("Or give a shift from the observed mean, as in {}.", Option("alpha", (-5, 5))),
            advice("Or give a ratio to it, as in {}.", Option("beta", (0.9, 1))),
            advice(
                "Or give a quantile of the observed values, as in {}.",
                Option("quantile", (0.25, 0.75)),
            ),
        )
    indices = range(len(study.variables))
    if correlations and len(indices) == 1:
        raise InputError(
            f"{Option('corr')} needs two or more variables, as in 'y1 + y2 ~ 1'.", "Leave it out."
        )
    result = []
    for group in study.groups:
        assumptions = Assumptions(
            tuple(_assign(means, None, study, group, (j,)) for j in indices),
            tuple(_assign(sds, "lam", study, group, (j,)) for j in indices),
            {p: _assign(correlations, "corr", study, group, p) for p in combinations(indices, 2)},
        )
        for index, mean in enumerate(assumptions.means):
            _check_mean(source, study, group, index, mean)
        result.append(assumptions)
    return result
