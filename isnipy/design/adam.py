"""From ADaM's ADSL and a BDS file to one row for each subject and planned visit."""

import re
from typing import Any

import numpy as np
import pandas as pd

from isnipy.arrays import Mask
from isnipy.caller import Option, advice
from isnipy.design import subject_table
from isnipy.design.provenance import LABELS, PARAMETER, POPULATION, RANDOMISED, ROWS, STEPS
from isnipy.design.source import Source, as_frame
from isnipy.design.subject_table import blank, name_ids, row_of_each, take
from isnipy.design.visits import completed, with_absent_subjects
from isnipy.errors import InputError, counted, joined, listing, public, suggestion
from isnipy.formula import tree, values
from isnipy.formula.parser import parse

ID = "USUBJID"
DERIVED = ("LOCF", "WOCF", "BOCF", "LOV", "ENDPOINT", "PHANTOM")
_OUTCOMES = ("AVAL", "AVALC", "CHG", "PCHG", "R2BASE")
_ANALYSIS_FLAG = re.compile(r"(?i)ANL\d\dFL")
# These describe a record, even if no subject happens to have two values of them.
_OF_A_RECORD = re.compile(
    r"(?i)AVAL.*|P?CHG.*|R2BASE|AD[TY].*|AW.*|A?VISIT.*|DTYPE|ABLF[LN]|ANL\d\dF[LN]|M?CRIT\d.*|CNSR"
)
_BASELINE = re.compile(r"(?i)\s*(baseline|screen|run.?in|pre.?(dose|treat))")
_UNSCHEDULED = re.compile(r"(?i)\s*unsch")


@public
def from_adam(
    data: Any,
    subjects: Any = None,
    *,
    parameter: str | None = None,
    population: str | None = None,
    subset: str | None = None,
) -> pd.DataFrame:
    """One row for each subject and planned visit, from ADaM data.

    It keeps one parameter, and leaves out baseline and earlier rows, rows without ``ANL01FL``,
    unscheduled rows, and rows whose ``DTYPE`` carries or imputes a value. Subject-level values such
    as ``BASE`` are first taken from all the parameter's rows. Missed visits get a row, with the
    outcome missing.

    Parameters
    ----------
    data : DataFrame
        A BDS data set, such as ADQS. One without visits, such as ADTTE, gives one row a subject.
    subjects : DataFrame, optional
        ADSL. It says who is in the trial, so a subject without rows has every visit missing. Its
        columns are added.
    parameter : str, optional
        The ``PARAMCD``. It is needed if the data have several.
    population : str, optional
        A condition on the subjects, such as ``"ITTFL == 'Y'"``.
    subset : str, optional
        A condition on the rows. If it names a flag such as ``ANL02FL``, ``ANL01FL`` is not used.

    Returns
    -------
    DataFrame
        Sorted by subject and visit. ``AVISIT``, and any text column with a numeric twin such as
        ``TRT01PN``, is a Categorical in the order of that twin. ``attrs["isnipy.steps"]`` counts
        the rows and subjects at each step; reports repeat that.

    Examples
    --------
    >>> import isnipy
    >>> adqs, adsl = isnipy.datasets.load("adqs"), isnipy.datasets.load("adsl")
    >>> data = isnipy.from_adam(adqs, adsl, parameter="DEPTOT", population="ITTFL == 'Y'")
    >>> data.USUBJID.nunique(), list(data.AVISIT.cat.categories)
    (296, ['Week 2', 'Week 4', 'Week 8', 'Week 12'])
    """
    records = _Records(_with_adam_names(as_frame(data), "The data"))
    labels = dict(records.frame.attrs.get(LABELS, {}))
    name = records.keep_parameter(parameter)
    if subjects is None:
        table = records.everyone
    else:
        table = subject_table.read_subjects(_with_adam_names(as_frame(subjects), "ADSL"), ID)
        labels = table.attrs.get(LABELS, {}) | labels
        subject_table.positions(records.everyone, table, ID)
    records.frame = subject_table.joined_to_rows(records.frame, table, ID)

    conditions = _conditions(subset, "subset")
    table = _with_subject_values(table, records.frame)
    of_subjects = [node for node in conditions if _uses_only(node, table)]
    of_rows = [node for node in conditions if node not in of_subjects]
    if of_rows:  # as for one BASETYPE, within which the baseline has one value
        table = _with_subject_values(table, records.frame[_holds(records.frame, of_rows)])
    randomised = {
        name: _texts(column).value_counts().to_dict()
        for name, column in table.items()
        if re.fullmatch(r"TRT(\d\d)?[PA]|(ACT)?ARM(CD)?", name)
    }
    of_subjects = _conditions(population, "population") + of_subjects
    table = records.keep_population(table, of_subjects)
    records.keep_analysis_rows(of_rows)

    result = records.planned(table)
    result = result.assign(**_ordered_by_twins(result))
    result.attrs = {**records.attrs, STEPS: records.steps, ROWS: len(result), LABELS: labels}
    result.attrs |= {RANDOMISED: randomised, POPULATION: " & ".join(map(str, of_subjects))}
    if name:
        result.attrs[PARAMETER] = name
    return result


def _with_adam_names(frame: pd.DataFrame, what: str) -> pd.DataFrame:
    """ADaM's names are in capitals, though some exports change that."""
    if ID in frame:
        return frame
    if ID not in map(str.upper, frame.columns):
        raise InputError(f"{what} must have ADaM's column {ID}.", suggestion(ID, frame.columns))
    renamed = frame.rename(columns=str.upper)
    labels = {name.upper(): label for name, label in frame.attrs.get(LABELS, {}).items()}
    renamed.attrs = {**frame.attrs, LABELS: labels, "isnipy.match_case": False}
    return renamed


def _texts(column: pd.Series) -> pd.Series:
    """The cells as trimmed text, which is empty where they are missing."""
    factor = values.as_factor(values.from_column(column))
    return pd.Series(factor.lookup([level.strip() for level in factor.levels], "", object))


def _conditions(given: Any, name: str) -> list[tree.Node]:
    """The parts of a condition that must all hold."""
    if given is None:
        return []
    if not isinstance(given, str):
        raise InputError(f"{Option(name)} takes a condition in quotes, such as \"ITTFL == 'Y'\".")
    return list(tree.split(parse(given), "&"))


def _uses_only(node: tree.Node, table: pd.DataFrame) -> bool:
    return all(map(Source(table).scope.column_name, tree.names_in(node)))


def _holds(frame: pd.DataFrame, conditions: list[tree.Node]) -> Mask:
    """A comparison with a blank is false, since ADaM leaves a flag blank to mean no."""
    holds = np.ones(len(frame), dtype=bool)
    for node in conditions:
        value = Source(frame).scope.evaluate(node).value
        if not isinstance(value, values.Logical):
            raise InputError(f"{node} is not a condition. Write one such as \"ITTFL == 'Y'\".")
        holds &= value.values == 1
    return holds


def _with_subject_values(table: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """Add to the table of subjects each column of which no subject has two values."""
    subject, columns = subject_table.positions(frame, table, ID), {}
    for name, column in frame.items():
        if _OF_A_RECORD.fullmatch(name) or name == ID:
            continue
        if (rows := row_of_each(column, subject, len(table))) is None:
            continue
        is_flag = column[~blank(column)].nunique() == 1
        if is_flag and (blank(column) & (rows[subject] >= 0)).any():
            continue  # it marks some of a subject's records, and a blank means no
        if name not in table:
            columns[name] = take(column, rows)
        elif (unknown := blank(table[name]) & (rows >= 0)).any():
            filled = table[name].astype(object).mask(unknown, take(column, rows).astype(object))
            columns[name] = filled.infer_objects()
    return table.assign(**columns)


def _ordered_by_twins(frame: pd.DataFrame) -> dict[str, pd.Categorical]:
    """Each text column that has a numeric twin, as a Categorical in the twin's order."""
    ordered = {}
    for name in (name for name in frame if f"{name}N" in frame):
        text, numbers = (values.from_column(frame[column]) for column in (name, f"{name}N"))
        if not isinstance(text, values.Factor) or not isinstance(numbers, np.ndarray):
            continue
        text = text.drop_unused()
        known = text.codes >= 0
        rows = row_of_each(pd.Series(numbers[known]), text.codes[known], len(text.levels))
        if rows is not None:
            order = np.argsort(take(pd.Series(numbers[known]), rows).to_numpy(), kind="stable")
            ordered[name] = pd.Categorical(text.labels(), [text.levels[code] for code in order])
    return ordered


class _Records:
    """The rows that are still kept, with a sentence on each step that removed some."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if (unknown := blank(frame[ID])).any():
            rows = Source(frame).name_rows(np.flatnonzero(unknown))
            raise InputError(f"{ID} is missing in {rows}. Every row needs its subject.")
        self.frame, self.attrs = frame, dict(frame.attrs)
        self.everyone = frame[[ID]].drop_duplicates().reset_index(drop=True)
        self.time = next((name for name in ("AVISIT", "AVISITN") if name in frame), None)
        if self.time and blank(frame[self.time]).all():
            self.time = None
        self.steps = [f"The data have {self._size(frame)}."]

    @staticmethod
    def _size(frame: pd.DataFrame) -> str:
        return f"{counted(len(frame), 'row')} of {counted(frame[ID].nunique(), 'subject')}"

    def _leave_out(self, rows: Any, why: str) -> None:
        if not (rows := np.asarray(rows)).any():
            return
        if rows.all():
            raise InputError(f"No row is left after leaving out those {why}.", *self.steps)
        self.steps.append(f"Left out {self._size(self.frame[rows])} {why}.")
        self.frame = self.frame[~rows]

    def keep_parameter(self, wanted: Any) -> str:
        """Keep its rows, and return its name."""
        if "PARAMCD" not in self.frame:
            if wanted is not None:
                raise InputError(f"The data have no PARAMCD. Leave {Option('parameter')} out.")
            return ""
        codes = _texts(self.frame["PARAMCD"])
        names = _texts(self.frame["PARAM"]) if "PARAM" in self.frame else codes
        known = dict(zip(codes, names, strict=True))
        if wanted is None and len(known) > 1:
            found = (code if code == name else f"{code} ({name})" for code, name in known.items())
            raise InputError(
                f"The data have {len(known)} parameters: {listing(found, 40)}.",
                advice("Choose one, as in {}.", Option("parameter", next(iter(known)))),
            )
        matches = [code for code in known if wanted is None or code == wanted]
        matches = matches or [
            c for c in known if str(wanted).casefold() in (c.casefold(), known[c].casefold())
        ]
        if len(matches) != 1:
            raise InputError(f"The data have no PARAMCD {wanted!r}.", suggestion(wanted, known))
        self._leave_out(codes != matches[0], f"with another parameter than {matches[0]}")
        return str(known[matches[0]])

    def keep_population(self, table: pd.DataFrame, conditions: list[tree.Node]) -> pd.DataFrame:
        """Keep the rows of the subjects who meet the conditions, and return those subjects."""
        if not conditions:
            return table
        inside, written = _holds(table, conditions), " & ".join(map(str, conditions))
        if not inside.any():
            raise InputError(f"No subject has {written}. Check its values, and their letter case.")
        self.steps.append(
            f"The population, {written}, has {inside.sum():,} of {counted(len(table), 'subject')}."
        )
        self._leave_out(~inside[subject_table.positions(self.frame, table, ID)], "outside it")
        return table[inside].reset_index(drop=True)

    def keep_analysis_rows(self, conditions: list[tree.Node]) -> None:
        if self.time:
            self._leave_out(self._at_or_before_baseline(), "at or before baseline")
        if conditions:
            written = " & ".join(map(str, conditions))
            self._leave_out(~_holds(self.frame, conditions), f"outside the subset {written}")
        named = (name for node in conditions for name in tree.names_in(node))
        if "ANL01FL" in self.frame and not any(map(_ANALYSIS_FLAG.fullmatch, named)):
            self._leave_out(_texts(self.frame["ANL01FL"]).str.upper() != "Y", "without ANL01FL")
        if "DTYPE" in self.frame:
            self._leave_out_derived()
        if self.time:
            labels = _texts(self.frame[self.time])
            unscheduled = (labels == "") | labels.str.match(_UNSCHEDULED)
            if "AVISITN" in self.frame and not blank(self.frame["AVISITN"]).all():
                unscheduled |= blank(self.frame["AVISITN"])
            self._leave_out(unscheduled, "at no scheduled visit")

    def _at_or_before_baseline(self) -> Mask:
        assert self.time is not None
        labels = _texts(self.frame[self.time])
        flagged = pd.Series(False, labels.index)
        if "ABLFL" in self.frame:
            flagged = _texts(self.frame["ABLFL"]).str.upper() == "Y"
        usually_flagged = flagged.groupby(labels).transform("mean") > 0.5
        before = labels.str.match(_BASELINE) | usually_flagged
        if "AVISITN" in self.frame:
            source = Source(self.frame)
            number = source.numbers(source.column("AVISITN", "time"), np.arange(len(source)))
            known = number[before.to_numpy() & ~np.isnan(number)]
            before |= number <= (known.max() if len(known) else 0)
        return np.asarray(before | flagged)

    def _leave_out_derived(self) -> None:
        kinds = _texts(self.frame["DTYPE"]).str.upper()
        if unknown := sorted(set(kinds) - {"", "AVERAGE", *DERIVED}):
            rows = self.frame[kinds.isin(unknown).to_numpy()]
            raise InputError(
                f"DTYPE is {listing(unknown, quote=True)} in {self._size(rows)}, and it is not "
                "known whether such values were observed.",
                advice("To leave them out, give {}.", Option("subset", "is.na(DTYPE)")),
                "If they count as observed, make DTYPE blank in them.",
            )
        found = joined([kind for kind in DERIVED if (kinds == kind).any()] or [""], "or")
        self._leave_out(kinds.isin(DERIVED), f"with a carried or imputed value (DTYPE {found})")

    def planned(self, table: pd.DataFrame) -> pd.DataFrame:
        """The final frame, with a row for every subject of the `table` at every visit."""
        absent = pd.Index(table[ID][~table[ID].isin(self.frame[ID])])
        rows = self.frame.drop(columns=table.columns.drop(ID))
        rows = subject_table.joined_to_rows(rows, table, ID)[self.frame.columns]
        if self.time is None:
            result = _one_row_each(rows, table)
        else:
            self._check_visit_numbers()
            rows = rows.assign(
                **_ordered_by_twins(rows[[n for n in rows if n.startswith("AVISIT")]])
            )
            outcomes = [name for name in _OUTCOMES if name in rows]
            result = completed(Source(rows), ID, self.time, outcomes)
            result = with_absent_subjects(result, table, ID, self.time, outcomes)
        if len(absent):
            for name in ("PARAMCD", "PARAM"):
                if name in rows and rows[name].nunique() == 1:
                    result[name] = result[name].fillna(rows[name].dropna().iloc[0])
            self.steps.append(
                f"No row is left for {name_ids(absent)}, whose values count as missing."
            )
        added = counted(len(result) - len(rows), "row")
        self.steps.append(f"Added {added} for missing values, which makes {self._size(result)}.")
        return result

    def _check_visit_numbers(self) -> None:
        if self.time != "AVISIT" or "AVISITN" not in self.frame:
            return
        pairs = self.frame[["AVISIT", "AVISITN"]].dropna().drop_duplicates()
        for name, other in (("AVISIT", "AVISITN"), ("AVISITN", "AVISIT")):
            if (repeated := pairs[name].duplicated()).any():
                raise InputError(
                    f"{name} {listing(pairs[name][repeated].unique(), quote=True)} goes with "
                    f"several values of {other}. Give each visit one label and one number."
                )


def _one_row_each(rows: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    if (repeated := rows[ID].duplicated()).any():
        raise InputError(
            f"The data have no AVISIT, but several rows for "
            f"{name_ids(pd.Index(rows[ID][repeated].unique()))}.",
            advice("Keep one row for each subject with {}.", Option("subset")),
        )
    own = np.full(len(table), -1)
    own[subject_table.positions(rows, table, ID)] = np.arange(len(rows))
    columns = {name: table[name] if name in table else take(rows[name], own) for name in rows}
    return pd.DataFrame(columns)
