"""The verbs that every method's result answers to."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field
from inspect import isfunction

import pandas as pd

from isnipy import caller
from isnipy.display.figures import Axes
from isnipy.display.summary import Block, CallLine, Summary, notes
from isnipy.errors import public
from isnipy.notes import Note
from isnipy.sensitivity.headline import Brief, brief
from isnipy.sensitivity.report_data import Facts


def _options_of_the_call() -> frozenset[str]:
    """Those of the function that is making the result, which its later messages may name."""
    maker = caller.current()
    return frozenset() if maker is None else maker.options


@dataclass(frozen=True, eq=False, repr=False)
class Result(ABC):
    """The base of the results. Without ``term=``, each verb leads with the term of interest."""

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
    def summary(self, term: str | None = None) -> Summary:
        """The printout, of every term or of one: text under ``print``, HTML in a notebook."""
        return Summary(CallLine(self.call), *self._blocks(term), notes(self.notes))

    @abstractmethod
    def tidy(self) -> pd.DataFrame:
        """The numbers as a table with snake_case columns."""

    @abstractmethod
    def plot(self, ax: Axes | None = None, *, term: str | None = None) -> Axes:
        """Draw the main figure and return its axes."""

    @public
    def interpret(self, term: str | None = None) -> str:
        """A few sentences for a report, on one `term` or else led by the term of interest."""
        cautions = [f"Caution: {note}" for note in self.notes]
        return " ".join(filter(None, self._sentences(term) + cautions))

    @abstractmethod
    def _blocks(self, term: str | None) -> Iterable[Block]: ...

    @abstractmethod
    def _sentences(self, term: str | None) -> list[str]: ...

    @abstractmethod
    def _facts(self) -> Facts: ...

    def _brief(self, term: str | None) -> Brief | None:
        return brief(self._facts(), term)

    def _parts(self) -> tuple["Result", ...]:
        """The results that this one is made of, for a report's appendix."""
        return ()

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
