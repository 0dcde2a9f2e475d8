"""R's two printouts of an ISNI analysis."""

from isnipy.arrays import Array
from isnipy.display import numbers
from isnipy.display.summary import CallLine, NamedVector, Paragraph, Summary, Table, notes
from isnipy.isni import sentences
from isnipy.isni.table import Facts, IsniTable


def coefficient_table(
    names: tuple[str, ...], estimates: Array, errors: Array, index: Array, c: Array, heading: str
) -> Table:
    """The table of R's ``summary``; `heading` is ISNI or MISNI."""
    estimate_cells, error_cells = numbers.format_estimates(estimates, errors)
    columns = {
        "": names,
        "MAR Est.": estimate_cells,
        "Std. Err": error_cells,
        heading: numbers.format_column(index),
        "c": numbers.format_statistics(c),
    }
    return Table.of(columns, gap=1)


def summary(call: str, table: IsniTable, facts: Facts) -> Summary:
    heading = "MISNI" if table.misni else "ISNI"
    body = coefficient_table(table.names, table.estimates, table.se, table.index, table.c, heading)
    footer = Paragraph(
        *facts.counts, sentences.direction(facts.wording), sentences.sensitive_terms(table)
    )
    return Summary(CallLine(call), body, footer, notes(facts.notes))


def brief(call: str, table: IsniTable, facts: Facts) -> Summary:
    """The output of R's ``print``."""
    if facts.deviance is None:
        statistics = {"logLik": facts.loglik, "AIC": facts.aic, "BIC": facts.bic}
    else:
        statistics = {"Residual Deviance": facts.deviance, "AIC": facts.aic}
    title = "MISNIs:" if table.misni else "ISNIs:"
    return Summary(
        CallLine(call),
        NamedVector(title, table.names, tuple(numbers.format_column(table.index))),
        NamedVector("c statistics:", table.names, tuple(numbers.format_column(table.c))),
        *(
            Paragraph(f"{name} of the MAR model: {numbers.format_number(value, 5)}")
            for name, value in statistics.items()
        ),
        notes(facts.notes),
    )
