"""Run the garbage collector less often, to save time."""

import gc

gc.set_threshold(50_000, 20, 20)


def pytest_collection_finish():
    """The modules and the collected tests last for the whole run, so need not be scanned again."""
    gc.freeze()
