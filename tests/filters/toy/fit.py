from dataclasses import replace

import numpy as np

from lifeleft_filters.kinds.fitting.drift import fit_straight_drift
from tests.filters.toy.model import Parameters, from_parameters


def fit(history, options):
    signal_steps, load_steps = np.diff(history.values, axis=0)[np.diff(history.owners()) == 0].T
    gain = np.polyfit(load_steps, signal_steps, 1)[0]
    unloaded = replace(history, columns=history.columns[:1], values=history.values @ [[1], [-gain]])
    found = fit_straight_drift("toy", unloaded, options).parameters
    parameters = {key: value for key, value in found.items() if key in Parameters.model_fields}
    return from_parameters(parameters | {"load_gain": gain}), [f"a unit of load adds {gain:.2f}"]
