"""Terms that belong in the formulas of lme4 and mmrm, and the options that replace them here."""

from isnipy.caller import Function, Option, advice
from isnipy.errors import InputError
from isnipy.formula import tree

# For each of mmrm's terms: the correlation structure, and whether each visit has its own SD.
_COVARIANCE_TERMS = {
    "us": ("UN", True),
    "ar1": ("AR1", False),
    "ar1h": ("AR1", True),
    "cs": ("CS", False),
    "csh": ("CS", True),
    "toep": ("TOEP", False),
    "toeph": ("TOEP", True),
    "ad": ("ANTE", False),
    "adh": ("ANTE", True),
    "sp_exp": ("EXP", False),
}


def random_effects_error(term: tree.Chain) -> InputError:
    """The error for lme4's ``(1 + time | id)``."""
    effects, subject = f"~ {term.operands[0]}", str(term.operands[-1])
    remedy = advice("Give them as {}, {}.", Option("random", effects), Option("id", subject))
    if not remedy:
        remedy = advice(
            "Use {}, or {} for a binary outcome, with the column {} as the subject.",
            Option("random", effects, of="isnilmm"),
            Function("isniglmmbin"),
            subject,
        )
    return InputError(
        f"Random effects such as ({term}) are not written in the formula.",
        remedy,
        "For a logical 'or', write I(a | b).",
    )


def is_covariance_term(term: tree.Call) -> bool:
    """Whether this is a term such as ``us(visit | id)``, and not a user's function of that name."""
    has_bar = any(len(tree.split(operand, "|")) > 1 for operand in term.operands)
    return has_bar and term.function in _COVARIANCE_TERMS


def covariance_term_error(term: tree.Call) -> InputError:
    """The error for mmrm's ``us(visit | id)`` or ``us(visit | group / id)``."""
    cortype, sd_by_visit = _COVARIANCE_TERMS[term.function]
    *groups, _ = tree.split(tree.split(term.operands[-1], "|")[-1], "/")
    problem = f"The covariance structure is not written in the formula: leave {term} out."
    remedies: list[str] = []
    if Option("cortype").available:
        remedies.append(advice("Give {} in its place.", Option("cortype", cortype)))
        if not Option("heteroscedastic").available:
            if not sd_by_visit:
                remedies.append("Unlike that term, this analysis gives each visit its own SD.")
        elif sd_by_visit:
            remedies.append(
                advice("Add {}, for an SD at each visit.", Option("heteroscedastic", True))
            )
    elif Option("covariance").available:
        remedies.append("This analysis always uses an unstructured covariance.")
    else:
        use_isnimgm = advice("For that structure use {}.", Option("cortype", cortype, of="isnimgm"))
        return InputError(problem, use_isnimgm)
    if groups:
        by_group = advice(
            "Add {}, for a covariance in each group.", Option("covariance_by", str(groups[0]))
        )
        by_arm = advice("{} gives each arm its own covariance.", Option("covariance", "by_arm"))
        remedies.append(by_group or by_arm or "This analysis has one covariance for all groups.")
    return InputError(problem, *remedies)
