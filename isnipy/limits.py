"""Size limits, set well above real use and checked before anything is allocated."""

from isnipy.errors import InputError

FORMULA_CHARACTERS = 20_000
FORMULA_NESTING = 50
TERMS = 1_000
DESIGN_COLUMNS = 2_000
DESIGN_CELLS = 1_000_000_000
BASIS_COLUMNS = 100
SEQUENCE_LENGTH = 1_000_000
UNSTRUCTURED_VISITS = 30
VISITS_WITH_OWN_PARAMETERS = 100
VISITS = 1_000
QUADRATURE_NODES = 40_000
RANDOM_EFFECTS = 20
REFERENCE_GRID_ROWS = 100_000
MEANS = 2_000
GRID_POINTS = 10_000
CLOSED_FORM_POINTS = 1_000_000
CROSS_PRODUCTS = 100_000_000
GRID_TIMES_REPLICATES = 10_000_000
IMPUTED_ESTIMATES = 50_000_000


def check_limit(size: float, limit: int, what: str, *remedies: str) -> None:
    """Refuse `size` above `limit`; `what` is a plural such as ``"design columns"``."""
    if size > limit:
        raise InputError(f"Too many {what}: {size:,.0f}, where the limit is {limit:,}.", *remedies)


def check_estimates(count: int) -> None:
    """Refuse a multiple imputation over a grid whose estimates would not fit in memory."""
    check_limit(
        count,
        IMPUTED_ESTIMATES,
        "estimates (grid points times imputations times terms)",
        "Use a smaller grid or fewer imputations.",
    )
