"""``isnipy run``: carry out a plan."""

from collections.abc import Iterator

from isnipy.display.summary import Block, Paragraph, Summary
from isnipy.plans.result import PlanResults
from isnipy.sensitivity.result import Presentation


def printout(results: PlanResults) -> Summary:
    """Each endpoint's summary under its name. The warnings have gone to standard error."""

    def blocks() -> Iterator[Block]:
        for endpoint in results.record.plan.endpoints:
            yield Paragraph(endpoint.name, "=" * min(len(endpoint.name), 80))
            if endpoint.name in results:
                yield from Presentation.of(results[endpoint.name]).blocks()
            else:
                yield Paragraph("Not analysed.", results.failures[endpoint.name])

    return Summary(*blocks())
