"""The nested regions, and the standard error under each parameterisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from isnipy.arrays import Array
from isnipy.caller import Option, advice
from isnipy.display import figures
from isnipy.display.figures import Axes
from isnipy.errors import InputError
from isnipy.methods.heir.assumption_text import ranges_in_use
from isnipy.methods.heir.assumptions import Assumed, Assumptions
from isnipy.methods.heir.means import mean_variance
from isnipy.methods.heir.names import quantity
from isnipy.methods.heir.pattern_ranges import mean_box
from isnipy.methods.heir.quantiles import Distribution
from isnipy.methods.heir.study import Group, Study
from isnipy.methods.heir.targets import Target
from isnipy.sensitivity.estimand import Estimand
from isnipy.sensitivity.sentences import capitalised

_BARS = {  # colour and thickness, drawn in this order
    "strong": (figures.GREY, 1.2),
    "pointwise": (figures.SKY, 5.0),
    "weak": (figures.BLUE, 9.0),
}
_AXIS_NAMES = {
    "mean": "Mean, in each variable's units",
    "sd": "SD, in each variable's units",
    "correlation": "Correlation",
    "mean_difference": "Difference in mean, in each variable's units",
}
_CURVES = {
    "mean": ("Fixed mean", "-"),
    "alpha": ("Shift α", "--"),
    "beta": ("Ratio β", "-."),
    "quantile": ("Quantile p", ":"),
}
_PROBABILITIES = np.arange(5, 96) / 100


def plot_regions(
    ax: Axes | None,
    study: Study,
    assumptions: Sequence[Assumptions],
    targets: Sequence[Target],
    estimand: Estimand,
) -> Axes:
    """A row of nested bars for each target.

    The HEIR is drawn as an outline, since a weak EURO may lie inside it.
    """
    ax = figures.axes(ax, (6.4, 2.4 + 0.35 * len(targets)))
    rows = np.arange(len(targets))
    low, high = np.array([target.ends for target in targets]).T
    outline: dict[str, Any] = {
        "fill": False,
        "edgecolor": figures.VERMILION,
        "linewidth": 1.6,
        "zorder": 3,
    }
    handles: list[Any] = [ax.barh(rows, high - low, 0.5, low, label="Ignorance region", **outline)]
    for region, (colour, thickness) in _BARS.items():
        low, high = np.array([target.region(region, estimand.level) for target in targets]).T
        name = f"{estimand.percent} {region} uncertainty region"
        handles.insert(1, ax.hlines(rows, low, high, colour, linewidth=thickness, label=name))
    parameter = targets[0].parameter
    if estimand.null:
        figures.reference(ax, x=estimand.null, name=f"Null value, {estimand.null:g}")
        handles.append(ax.lines[-1])
    elif parameter in ("mean_difference", "correlation"):
        figures.reference(ax, x=0)
    one_variable = len({target.variables for target in targets}) == 1
    names = [_row_label(study, target, one_variable) for target in targets]
    ax.set_yticks(rows, [figures.plain(name) for name in names])
    ax.use_sticky_edges = False
    ax.autoscale_view()
    ax.set_ylim(len(targets) - 0.4, -0.6)
    ranges = ranges_in_use(study, assumptions, parameter).values()
    x = capitalised(quantity(study, targets[0]))
    if not one_variable:
        x = _AXIS_NAMES[parameter]
    figures.label(
        ax, x, "", f"Assuming {'; '.join(ranges)}" if ranges else "No value is missing", handles
    )
    return ax


def _row_label(study: Study, target: Target, one_variable: bool) -> str:
    group, variable, parameter = target.labels(study)
    if not study.grouped:
        return variable
    if parameter != "mean_difference":
        group = study.spoken(group)
    elif study.has_numbered_groups:
        group = f"{study.grouping}: {group}"
    return group if one_variable else f"{group}, {variable}"


@dataclass(frozen=True)
class _Normal:
    """Stands in for the observed values where only their mean and SD are known."""

    mean: float
    sd: float

    def quantile(self, probabilities: Array) -> Array:
        return self.mean + self.sd * ndtri(probabilities)

    def sparsity(self, probabilities: Array) -> Array:
        return self.sd * np.sqrt(2 * np.pi) * np.exp(ndtri(probabilities) ** 2 / 2)

    def tail_moment(self, probabilities: Array) -> Array:
        return self.sd**2 / self.sparsity(probabilities)


def _error_curves(
    group: Group, variable: int, shape: Distribution | _Normal, span: Array, positive: bool
) -> dict[str, tuple[Array, Array]]:
    """For each way to state the missing mean: its values, and the overall mean's SE at each."""
    moments = group.moments
    centre, missing = moments.mean(variable), ~moments.observed[variable]
    probabilities, line = _PROBABILITIES, np.linspace(span[0], span[1], len(_PROBABILITIES))
    grids = {"mean": (line, line), "alpha": (line, line - centre)}
    if positive:
        grids["beta"] = (line, line / centre)
    grids["quantile"] = (shape.quantile(probabilities), probabilities)
    curves = {}
    for kind, (missing_means, parameters) in grids.items():
        kinds, variances = np.where(missing, kind, ""), []
        for value, parameter in zip(missing_means, parameters, strict=True):
            mean = Assumed(kinds, np.tile(parameter * missing, (2, 1)))
            means = np.where(missing, value, moments.means[variable])
            variances.append(mean_variance(moments, variable, mean, mean.ends[0], means, shape))
        curves[kind] = (missing_means, np.sqrt(variances))
    return curves


def plot_errors(
    ax: Axes | None, study: Study, assumptions: Sequence[Assumptions], target: Target
) -> Axes:
    """The paper's Figure 1, for one variable in one group, with an axis for each parameter."""
    group, variable = study.groups[target.group], target.variables[0]
    moments, mean = group.moments, assumptions[target.group].means[variable]
    place = study.place(study.variables[variable], group)
    centre, sd = float(moments.mean(variable)), float(moments.sd(variable))
    if not mean.missing.any() or sd == 0:
        raise InputError(
            f"{place} is {'constant' if sd == 0 else 'never missing'}, so there are no standard "
            "errors to compare.",
            advice("Choose another with {} or {}.", Option("variable"), Option("group")),
        )
    shape = _Normal(centre, sd) if study.from_summaries else group.distributions[variable]
    assumed = mean_box(moments, variable, mean, group.quantile)[:, mean.missing]
    shown = np.append(shape.quantile(_PROBABILITIES), [*assumed.ravel(), centre])
    span = np.array([shown.min(), shown.max()])
    positive = centre > 0 and (study.from_summaries or group.distributions[variable].values[0] >= 0)

    ax = figures.axes(ax, (6.4, 5.6))
    if assumed.max() > assumed.min():
        ax.axvspan(
            assumed.min(), assumed.max(), color=figures.LIGHT_GREY, lw=0, label="Range assumed"
        )
    figures.reference(ax, x=centre)
    curves = _error_curves(group, variable, shape, span, positive)
    for colour, (kind, (name, style)) in zip(figures.SERIES, _CURVES.items(), strict=False):
        if kind in curves:
            if kind == "quantile" and study.from_summaries:
                name += ", if normal"
            figures.curve(ax, *curves[kind], name, colour=colour, linestyle=style)
    label, event = study.variables[variable], study.events[variable]
    x = figures.direction(
        f"Mean of the missing values of {label}",
        "smaller values go missing",
        "larger values go missing",
    )
    if event:
        x = f"Proportion with {event} among the missing values"
    figures.label(ax, x, "Standard error of the overall mean", place)
    ax.legend(frameon=False, fontsize="small")  # inside, as the scales take the top
    _draw_scales(ax, centre, positive, shape)
    return ax


def _draw_scales(ax: Axes, centre: float, positive: bool, shape: Distribution | _Normal) -> None:
    """Above the plot, an axis for each parameter that can state the missing mean."""
    scales = {"α": (lambda x: x - centre, lambda alpha: alpha + centre)}
    if positive:
        scales["β"] = (lambda x: x / centre, lambda beta: beta * centre)
    scales["p"] = (lambda x: x, lambda x: x)
    for row, (symbol, functions) in enumerate(scales.items()):
        scale = ax.secondary_xaxis("top", functions=functions)
        scale.spines["top"].set_position(("outward", 4 + 22 * row))
        scale.tick_params(labelsize="small", pad=1)
        ax.annotate(
            symbol,
            (0, 1),
            (-18, 2 + 22 * row),
            xycoords="axes fraction",
            textcoords="offset points",
        )
    marks = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    ticks, first = np.unique(shape.quantile(marks), return_index=True)
    scale.set_ticks(ticks, [f"{mark:g}" for mark in marks[first]])
    ax.set_title(
        ax.get_title("left"), loc="left", fontsize="medium", y=1, pad=10 + 22 * len(scales)
    )
