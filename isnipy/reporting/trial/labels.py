"""What a study report calls the variables: the data's own labels, or else ADaM's standard ones."""

import re

from isnipy.design.provenance import Provenance
from isnipy.errors import joined
from isnipy.trials.endpoint import Prepared

_STANDARD = {
    "AVAL": "Analysis value",
    "AVALC": "Analysis value",
    "BASE": "Baseline value",
    "CHG": "Change from baseline",
    "PCHG": "Percent change from baseline",
    "R2BASE": "Ratio to baseline",
    "AVISIT": "Analysis visit",
    "TRTP": "Planned treatment",
    "TRTA": "Actual treatment",
    "TRT01P": "Planned treatment",
    "TRT01A": "Actual treatment",
    "ITTFL": "Intention-to-treat population",
    "FASFL": "Full analysis set",
    "PPROTFL": "Per-protocol population",
    "SAFFL": "Safety population",
    "RANDFL": "Randomised subjects",
}
_IS_FLAGGED = re.compile(r"(\w+) == ['\"]Y['\"]")


def label(provenance: Provenance, column: str) -> str:
    """A column's label; empty if it has none."""
    own = {name.upper(): words for name, words in provenance.labels.items()}
    standard = _STANDARD if provenance.steps else {}  # only `from_adam` records steps
    return own.get(column.upper()) or standard.get(column.upper(), "")


def variable(prepared: Prepared) -> str:
    """The endpoint's variable, such as "Change from baseline in Depression score"."""
    provenance = prepared.provenance
    column, parameter = prepared.column or provenance.outcome, provenance.parameter
    name = label(provenance, column)
    if prepared.success:
        return f"{parameter or name}: {prepared.success}" if parameter or name else prepared.success
    if not parameter:
        return name or column
    if not name:  # an expression, which is not the parameter itself
        return f"{parameter} ({column})"
    return parameter if column.upper() in ("AVAL", "AVALC") else f"{name} in {parameter}"


def population(provenance: Provenance) -> str:
    condition, parts = provenance.population, []
    if flagged := _IS_FLAGGED.fullmatch(condition):
        name = re.sub(r"(?i) flag$", "", label(provenance, flagged[1]))
        parts.append(f"{name} ({condition})" if name else f"Subjects with {condition}")
    elif condition:
        parts.append(f"Subjects with {condition}")
    parts = parts or ["All subjects in the data"]
    if provenance.subset:
        parts.append(f"rows chosen by {provenance.subset}")
    return "; ".join(parts)


def glossary(provenance: Provenance, text: str) -> str:
    """A sentence that explains each labelled column that the `text` names."""
    columns = dict.fromkeys(word for word in re.findall(r"\w+", text) if word.isupper())
    columns |= dict.fromkeys(
        name for name in provenance.labels if re.search(rf"\b{re.escape(name)}\b", text)
    )
    explained = [f"{name} ({words})" for name in columns if (words := label(provenance, name))]
    return f"{joined(explained)}." if explained else ""
