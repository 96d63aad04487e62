"""The figure of life against stress."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from lifeleft.evaluation.plots import DANGER, MODEL, RUNNING, add_legend, in_unit, new_panels, short_title
from lifeleft_filters.data.history import History
from lifeleft_filters.model import Model
from lifeleft_filters.selection.stressed import lives_by_stress
from lifeleft_filters.stressed_model import stresses_of

HEADING = "Life against stress"
CAPTION = (
    "A mark for each unit, at the constant stress that would have done its wear. Failures should lie "
    "around the line at every level, and units still running mostly below it. The band is the error of "
    "the coefficient alone (90%). With several stresses, the line holds the others at their references."
)
_MARGIN = 0.15  # of the range drawn


def plot_life_against_stress(history: History, model: Model, unit: str | None) -> Figure:
    stresses, found = stresses_of(model), lives_by_stress(history, model)
    figure, panels = new_panels(len(stresses), 3, 3.4)
    for panel, stress, values in zip(panels, stresses, found.stresses.T, strict=True):
        shown = (found.lives > 0) & ~np.isnan(values)
        for own, marker, colour, label in (
            (found.failed, "o", DANGER, "failed by this age"),
            (~found.failed, "^", RUNNING, "still running"),
        ):
            if (own := own & shown).any():
                panel.plot(
                    values[own], found.lives[own], marker, color=colour, markersize=4, alpha=0.6, label=label
                )
        ends = stress.z(np.append(values[shown], stress.range or ()))
        z = np.linspace(ends.min() - _MARGIN * np.ptp(ends), ends.max() + _MARGIN * np.ptp(ends), 60)
        if math.isfinite(found.typical):
            lives, spread = found.typical * np.exp(-stress.coefficient * z), np.exp(1.645 * stress.error * z)
            panel.plot(stress.value_at(z), lives, color=MODEL, label="median life by the law")
            panel.fill_between(
                stress.value_at(z), lives / spread, lives * spread, color=MODEL, alpha=0.16, linewidth=0
            )
        panel.set_yscale("log")
        panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.8g}"))
        narrow = np.ptp(np.log10(panel.get_ylim())) < 1.3
        panel.yaxis.set_minor_formatter(panel.yaxis.get_major_formatter() if narrow else NullFormatter())
        panel.set_xlabel(short_title(stress.field))
    panels[0].set_ylabel(in_unit("Life", unit))
    add_legend(figure)
    return figure
