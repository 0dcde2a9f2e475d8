"""The advice on predictors with missing values, in the words that suit the function called."""

from isnipy.caller import Function, Option, advice, current, on_command_line
from isnipy.design.options import caller_is_trial


def how_to_impute() -> tuple[str, ...]:
    """How the values could be imputed. The sentences follow one that names the variables."""
    caller = current()
    if caller_is_trial():
        return (advice("{} fills in a baseline value.", Option("missing_covariates", "mean")),)
    if caller is not None and {"id", "imputation"} <= caller.options:
        return (
            advice(
                "Or impute each subject's missing values several times, as R's mice does, and give "
                "the long file of imputations with {}.",
                Option("imputation", ".imp"),
            ),
        )
    said = [advice("Or use {}, which imputes every incomplete variable.", Function("deltami"))]
    if Option("imputation").available and not on_command_line():
        said.append(advice("For ISNI, give its completed(outcome=False) as the data."))
    return tuple(said)
