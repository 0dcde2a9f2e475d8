"""The methods that every result has, and the one way in which other stages read a result."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from inspect import isfunction

import pandas as pd

from isnipy import caller
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, CallLine, Paragraph, Summary, Table, notes
from isnipy.errors import public
from isnipy.notes import Note
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.headline import Headline, headline
from isnipy.sensitivity.report_data import Facts
from isnipy.sensitivity.result_tables import tipping_table
from isnipy.sensitivity.sentences import NO_VERDICT


def _options_of_the_call() -> frozenset[str]:
    """The options of the function that is making a result, which its later messages may name."""
    maker = caller.current()
    return frozenset() if maker is None else maker.options


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """The base of the results. Without ``term=``, each output leads with the term of interest."""

    call: str
    """The call that made the result."""
    notes: tuple[Note, ...]
    """The warnings that it gave, each with its code and severity."""
    _options: frozenset[str] = field(init=False, default_factory=_options_of_the_call)

    def __init_subclass__(cls) -> None:
        for name, member in list(vars(cls).items()):
            if isfunction(member) and not name.startswith("_"):
                setattr(cls, name, public(member))

    @public
    def summary(self, term: str | None = None, *, null: float | None = None) -> Summary:
        """The printout: text under ``print``, and HTML in a notebook.

        Parameters
        ----------
        term : str, optional
            One term, in place of all.
        null : float, optional
            The value that intervals, p values and tipping points test. The default is zero, or a
            trial's own.
        """
        return Presentation(self, self._ask(term, null)).summary()

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The numbers as a table with snake_case columns."""

    @abstractmethod
    def plot(self, ax: Axes | None = None, *, term: str | None = None) -> Axes:
        """Draw the main figure and return its axes."""

    @public
    def interpret(self, term: str | None = None, *, null: float | None = None) -> str:
        """A few sentences for a report. `term` and `null` are as for `summary`."""
        cautions = [f"Caution: {note}" for note in self._audible_notes]
        return " ".join(Presentation(self, self._ask(term, null)).sentences() + cautions)

    @property
    def _audible_notes(self) -> list[Note]:
        return [note for note in self.notes if not note.silenced]

    @property
    def _hides_missing(self) -> bool:
        """Whether so many missing values were left out that no claim of robustness may be made."""
        return any(note.code == "missing-outcomes-dropped" for note in self.notes)

    @property
    @abstractmethod
    def _estimand(self) -> Estimand:
        """The estimand where the user names neither a term nor a null value."""

    def _ask(self, term: str | None, null: float | None) -> Estimand:
        return self._estimand.ask(term, null)

    @abstractmethod
    def _blocks(self, estimand: Estimand) -> Iterable[Block]:
        """The summary's tables and paragraphs."""

    @abstractmethod
    def _sentences(self, estimand: Estimand) -> list[str]:
        """The interpretation. Empty strings are passed over."""

    @abstractmethod
    def _facts(self, estimand: Estimand) -> Facts: ...

    def _headline(self, facts: Facts) -> Headline | None:
        return headline(facts)

    def _tipping_table(self, points: pd.DataFrame, facts: Facts) -> Table | None:
        """What `tipping_point` returned, for printing; None if the summary already holds it."""
        parameter = None if facts.surface is None else facts.surface.parameter
        return tipping_table(points, parameter, facts.estimand)

    def _parts(self, estimand: Estimand) -> tuple["Presentation", ...]:
        """The results that this one is made of, for a report's appendix."""
        return ()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True, eq=False)
class Presentation:
    """A result as it is shown for one estimand. Reports and the command read results through it."""

    result: Result
    estimand: Estimand

    @classmethod
    def of(
        cls, result: Result, term: str | None = None, null: float | None = None, visit: str = ""
    ) -> "Presentation":
        """`visit` is the label of one of the result's visits, if it has several."""
        estimand = result._ask(term, null)
        return cls(result, replace(estimand, visit=visit) if visit else estimand)

    @cached_property
    def facts(self) -> Facts:
        return self.result._facts(self.estimand)

    def blocks(self) -> list[Block]:
        return [Paragraph(self.estimand.null_statement), *self.result._blocks(self.estimand)]

    def summary(self) -> Summary:
        result = self.result
        return Summary(CallLine(result.call), *self.blocks(), notes(result._audible_notes))

    def sentences(self) -> list[str]:
        said = [sentence for sentence in self.result._sentences(self.estimand) if sentence]
        return [said[0], NO_VERDICT] if self.result._hides_missing else said

    def headline(self) -> Headline | None:
        found = self.result._headline(self.facts)
        if found is not None and self.result._hides_missing:
            return replace(found, further=(NO_VERDICT,))
        return found

    def tipping_table(self, points: pd.DataFrame) -> Table | None:
        return self.result._tipping_table(points, self.facts)

    def parts(self) -> tuple["Presentation", ...]:
        return self.result._parts(self.estimand)
