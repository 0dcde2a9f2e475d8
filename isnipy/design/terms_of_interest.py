"""A result's terms: which one the reader came for, and the names by which each can be asked for."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from isnipy.design.treatment_terms import Arms
from isnipy.errors import InputError, suggestion

INTERCEPTS = ("(Intercept)", "Intercept", "const")  # R's name, and statsmodels' two


@dataclass(frozen=True)
class Difference:
    """One level of a `variable` against its `reference` level, at a `visit` if it has one."""

    variable: str
    level: str
    reference: str
    visit: str = ""

    def __str__(self) -> str:
        return f"{self.level} - {self.reference}"

    @property
    def spellings(self) -> list[str]:
        """Its names in a comparison of means, in R's coefficients and in statsmodels'."""
        variable, level = self.variable, self.level
        names = [str(self), f"{self} ({variable})"]
        names += [variable + level, f"factor({variable}){level}", f"as.factor({variable}){level}"]
        names += [f"{variable}[T.{level}]", f"C({variable})[T.{level}]"]
        if (self.reference, level) == ("0", "1"):
            names.append(variable)
        return names


def _mentioning(variable: str, names: Sequence[str], flags: int = 0) -> list[str]:
    """The terms that name the variable, as ``log(bili)`` and ``C(arm)[T.b]`` do."""
    mention = re.compile(rf"(?<!\w){re.escape(variable)}(?![^\W_])", flags)
    return list(filter(mention.search, names)) if variable.strip() else []


@dataclass(frozen=True)
class Roles:
    """The terms of a result.

    Attributes
    ----------
    names
        Every term, in the order of the estimates.
    effects
        Those that describe the mean, and not a variance.
    lead
        The term of interest.
    comparisons
        Those that compare groups, each of which could depart from MAR in its own way.
    differences
        What a term estimates, if that is simply one group's difference from another.
    aliases
        Further names under which the method prints a term, each with the term's own name.
    """

    names: tuple[str, ...]
    effects: tuple[str, ...]
    lead: str
    comparisons: tuple[str, ...] = ()
    differences: Mapping[str, Difference] = field(default_factory=dict)
    aliases: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls, names: Sequence[str], arms: Arms | None = None, effects: int | None = None
    ) -> "Roles":
        """The term of interest is the one that the user named; or the arm's first; or a slope."""
        roles = cls._by_default(names, arms, effects)
        if arms is None or arms.term is None:
            return roles
        variables = [
            arm for arm in (arms.lead, *arms.groupings) if arm and arm.is_called(arms.term)
        ]
        its_terms = [name for arm in variables for name in arm.terms if name in names]
        its_terms += _mentioning(arms.term, roles.effects)
        its_terms += _mentioning(arms.term, roles.effects, re.IGNORECASE)
        if roles.find(arms.term) or not its_terms:
            return replace(roles, lead=roles.choose(arms.term))
        return replace(roles, lead=its_terms[0], aliases={arms.term: its_terms[0]})

    @classmethod
    def _by_default(cls, names: Sequence[str], arms: Arms | None, effects: int | None) -> "Roles":
        own = tuple(names[:effects])
        candidates = [name for name in own if name not in INTERCEPTS]
        if arms is None or arms.lead is None:
            return cls(tuple(names), own, (*candidates, names[0])[0])
        named_in_r = [name for name in arms.lead.terms if name in own]
        candidates = [*named_in_r, *_mentioning(arms.lead.label, own), *candidates]
        groups = (arms.by,) if arms.by else arms.groupings
        comparisons = tuple(name for name in own if any(name in arm.terms for arm in groups))
        differences = {}
        for arm in (arms.lead, *arms.groupings):
            for term, level in arm.differences:
                difference = Difference(arm.label, level, arm.factor.levels[0])
                for name in (term, *difference.spellings[2:]):
                    if name in own:
                        differences[name] = difference
        return cls(tuple(names), own, (*candidates, names[0])[0], comparisons, differences)

    def find(self, name: object) -> str | None:
        """The term's own name, from any that some method prints for it; None if there is none."""
        if not isinstance(name, str):
            return None
        if name in self.names:
            return name
        if name in self.aliases:
            return self.aliases[name]
        matches = [term for term, own in self.differences.items() if name in own.spellings]
        if name in INTERCEPTS:
            matches = [term for term in self.names if term in INTERCEPTS]
        if self.lead in matches and self._differ_only_in_visit(matches):
            return self.lead
        return matches[0] if len(matches) == 1 else None

    def _differ_only_in_visit(self, terms: Sequence[str]) -> bool:
        return len({self.differences[t].variable for t in terms if t in self.differences}) == 1

    def choose(self, term: str | None) -> str:
        """The term named, or else the term of interest."""
        if term is None:
            return self.lead
        if (found := self.find(term)) is None:
            raise InputError(f"There is no term {term!r}.", suggestion(term, self.names))
        return found

    def index(self, term: str | None) -> int:
        return self.names.index(self.choose(term))

    def ordered(self, term: str | None = None) -> list[str]:
        """The term named alone; or every effect, from the term of interest to the intercept."""
        if term is not None:
            return [self.choose(term)]
        return sorted(self.effects, key=lambda name: (name != self.lead, name in INTERCEPTS))
