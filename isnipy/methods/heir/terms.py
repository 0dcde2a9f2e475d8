"""The means and differences that a regression would also estimate, and the names they answer to."""

from collections.abc import Mapping, Sequence

from isnipy.design.terms_of_interest import Difference, Roles
from isnipy.methods.heir.names import row_name, subject
from isnipy.methods.heir.study import Study
from isnipy.methods.heir.targets import Target
from isnipy.sensitivity.estimand import Estimand


def by_term(study: Study, targets: Sequence[Target]) -> dict[str, Target]:
    """The first group's means and the differences from them, under a regression's names."""
    return {term: target for target in targets if (term := target.term(study))}


def estimand_of(study: Study, terms: Mapping[str, Target], level: float) -> Estimand:
    """The term of interest is the first difference or, without groups, the first mean."""
    reference = study.groups[0].name
    differences: dict[str, Difference] = {}
    aliases: dict[str, str] = {}
    alone: dict[str, tuple[str, str]] = {}
    for term, target in terms.items():
        group, variable = study.groups[target.group], study.variables[target.variables[0]]
        in_words = subject(study, target)
        names = [in_words, f"the {in_words}", row_name(study, target)]
        if target.group:
            differences[term] = Difference(study.grouping, group.name, reference)
            names += [str(differences[term]), group.term]
        if len(study.variables) > 1:
            alone[term] = (variable, group.term)
            if target.group:
                names.append(f"{variable}:{differences[term]}")
        for name in names:
            aliases.setdefault(name, term)  # a name that several share stands for the first
    lead = next(iter(differences or terms))
    roles = Roles((*terms,), (*terms,), lead, (*differences,), differences, aliases)
    return Estimand(" + ".join(study.variables), roles, level, alone=alone)
