"""Retrieved dropouts: impute after an event from the values observed after such events."""

from dataclasses import replace

import numpy as np

from isnipy.arrays import Mask, frozen
from isnipy.design.events import Events, Texts
from isnipy.errors import InputError, counted
from isnipy.methods.refmi.trial_arrays import Layout


def with_retrieved_terms(layout: Layout, events: Events, strategies: Texts) -> Layout:
    """Add to the imputation model a shift after the event, for the subjects imputed in this way.

    Under RD each arm has one shift, and under RD_visit one for each visit.
    """
    cells: dict[str, Mask] = {}
    for code, arm in enumerate(layout.arms):
        after = events.affected & (layout.arm == code)[:, None]
        cells[f"{arm} after the event"] = after & (strategies == "RD")[:, None]
        for visit, at_visit in enumerate(np.eye(len(layout.visits), dtype=bool)):
            name = f"{arm} at {layout.trial.name_visit(visit)} after the event"
            cells[name] = after & (strategies == "RD_visit")[:, None] & at_visit
    cells = {name: rows for name, rows in cells.items() if rows.any()}
    if not cells:
        return layout
    empty = [
        f"{name} ({counted(int(rows.sum()), 'value')} to impute)"
        for name, rows in cells.items()
        if not (rows & layout.observed).any()
    ]
    if empty:
        remedy = "Use another strategy."
        if (strategies == "RD_visit").any():
            remedy = "Use RD, which pools the visits, or another strategy."
        if not events.listed:
            remedy = (
                "By default an event follows a subject's last observed value, so nothing is "
                "retrieved. Give a table of events with the visits at which treatment had stopped."
            )
        raise InputError(f"No value was retrieved for {'; '.join(empty)}.", remedy)
    added = np.stack(list(cells.values()), axis=-1).astype(float)
    X = np.concatenate(
        [layout.X, np.broadcast_to(added, (len(layout.arms), *added.shape))], axis=-1
    )
    return replace(layout, X=frozen(X), names=(*layout.names, *cells), retrieved=len(cells))
