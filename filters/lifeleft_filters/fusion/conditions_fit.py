"""Learns the operating conditions of a history, and what each sensor reads under them."""

import itertools

import numpy as np

from lifeleft_filters.core.arrays import Flags, Floats, Ints
from lifeleft_filters.core.errors import ModelError
from lifeleft_filters.core.spelling import option
from lifeleft_filters.fusion.index import FusionPart, Regime

_GAPS = (0.02, 0.05, 0.1, 0.25, 1.0)  # shares of a condition's range that may part one regime from the next
_MOST_REGIMES = 32
_FEWEST_ROWS = 8  # in a regime
_MOST_UNASSIGNED = 0.02  # the share of rows that may belong to no regime
_RANGE_MARGIN = 0.05  # of the regime's own range
_FULL_MARGIN = 0.005  # of the range across all regimes
_ELLIPSOID_MARGIN = 1.25
_HIGHEST_DEGREE = 3
_MOST_ROWS = 100_000
_RUN = 50
_ROWS_A_TERM = 10
_REQUIRED_RATIO = 0.99  # a higher degree must leave no more than this share of some sensor's roughness
_AUTOCORRELATION = 0.95


def fit_conditions(sensors: Floats, settings: Floats, owners: Ints) -> FusionPart:
    """A fusion of zero weights that standardises `sensors`, whatever the `settings` of their row."""
    labels = _regime_labels(settings)
    known = labels >= 0
    sensors, settings, owners, labels = sensors[known], settings[known], owners[known], labels[known]
    members = [labels == label for label in range(labels.max() + 1)]
    ranges = [_range(settings[rows], settings) for rows in members]
    positions = np.empty_like(settings)
    for rows, (low, high) in zip(members, ranges, strict=True):
        positions[rows] = (2 * settings[rows] - low - high) / (high - low)
    some = _enough_rows(members)
    powers, baselines = _baselines(
        sensors[some], positions[some], [rows[some] for rows in members], owners[some]
    )
    residuals = np.empty_like(sensors)
    for rows, baseline in zip(members, baselines, strict=True):
        residuals[rows] = sensors[rows] - _terms(positions[rows], powers) @ baseline
    scales = _scales(residuals, sensors, members, owners)
    regimes = [
        Regime(
            low=low.tolist(),
            high=high.tolist(),
            ellipsoid=_ellipsoid(positions[rows]).tolist() if settings.shape[1] > 1 else None,
            baseline=baseline.T.tolist(),
            scale=scale.tolist(),
        )
        for rows, (low, high), baseline, scale in zip(members, ranges, baselines, scales, strict=True)
    ]
    return FusionPart(weights=(0.0,) * sensors.shape[1], terms=powers.tolist(), regimes=tuple(regimes))


def _regime_labels(settings: Floats) -> Ints:
    """Each row's regime, the commonest first, or -1. Conditions that vary smoothly make one regime."""
    labels = np.full(len(settings), -1, dtype=np.int64)
    read = np.isfinite(settings).all(axis=1)
    if settings.shape[1] == 0:
        return labels + 1
    if read.sum() < _FEWEST_ROWS:
        raise ModelError(
            f"{_FEWEST_ROWS} rows should give all of {option('conditions')}, but only {read.sum()} do"
        )
    for gap in _GAPS:
        cells = np.zeros(read.sum(), dtype=np.int64)
        for column in settings[read].T:
            cells = np.unique(cells * 64 + _clusters(column, gap), return_inverse=True)[1]
        counts = np.bincount(cells)
        common = counts >= _FEWEST_ROWS
        if common.sum() <= _MOST_REGIMES and counts[~common].sum() <= _MOST_UNASSIGNED * len(cells):
            break
    ranks = np.argsort(np.argsort(-counts, kind="stable"))
    labels[read] = np.where(common, ranks, -1)[cells]
    return labels


def _clusters(column: Floats, gap: float) -> Ints:
    """Splits at gaps wider than the clusters beside them; a chance gap in a sparse tail is none."""
    levels = np.unique(column)
    cuts = np.flatnonzero(np.diff(levels) > gap * np.ptp(levels))
    while True:  # joining two clusters may show that the next gap is no more than chance either
        widths = levels[np.append(cuts, -1)] - levels[np.append(0, cuts + 1)]
        wide = np.diff(levels)[cuts] > 0.5 * np.maximum(widths[:-1], widths[1:])
        if wide.all():
            break
        cuts = cuts[wide]
    # A setting with many evenly spaced values is a smooth one that has been rounded.
    if len(cuts) >= 12:
        return np.zeros(len(column), dtype=np.int64)
    return np.searchsorted(levels[cuts], column, side="left").astype(np.int64)


def _range(own: Floats, everything: Floats) -> tuple[Floats, Floats]:
    margin = _RANGE_MARGIN * np.ptp(own, axis=0) + _FULL_MARGIN * np.ptp(everything, axis=0)
    margin = np.where(margin > 0, margin, _FULL_MARGIN * np.abs(own[0]) + 1e-9)
    return own.min(axis=0) - margin, own.max(axis=0) + margin


def _ellipsoid(positions: Floats) -> Floats:
    """Excludes a combination that was never seen, such as full load at low speed."""
    centre = positions.mean(axis=0)
    spread = (positions - centre).T @ (positions - centre) / len(positions)
    spread += np.diag(np.where(np.ptp(positions, axis=0) > 0, 1e-3, 1.0))
    whitening = np.linalg.inv(np.linalg.cholesky(spread))
    radius = np.linalg.norm((positions - centre) @ whitening.T, axis=1).max()
    whitening /= max(_ELLIPSOID_MARGIN * radius, np.sqrt(len(centre)) + 2)
    return np.column_stack([whitening, -whitening @ centre])


def _enough_rows(members: list[Flags]) -> Flags:
    """Runs of rows spread through the history, so that a huge one costs no more memory than a large one."""
    runs = np.arange(len(members[0])) // _RUN
    strides = [-(-int(rows.sum()) * len(members) // _MOST_ROWS) for rows in members]
    return np.asarray(
        np.any([rows & (runs % stride == 0) for rows, stride in zip(members, strides, strict=True)], axis=0)
    )


def _baselines(sensors: Floats, positions: Floats, members: list[Flags], owners: Ints) -> tuple[Ints, Floats]:
    """The polynomial of the lowest degree that explains the sensors, with coefficients for each regime."""
    best: tuple[Ints, Floats, Floats] | None = None
    for degree in range(_HIGHEST_DEGREE + 1):
        powers = _powers(positions.shape[1], degree)
        if best is not None and (
            len(powers) == len(best[0]) or len(powers) * _ROWS_A_TERM > min(map(np.sum, members))
        ):
            break
        terms = _terms(positions, powers)
        design = np.hstack([terms * rows[:, None] for rows in members])
        coefficients, roughness = _regress(sensors, design, len(powers), owners)
        if best is not None and not (roughness < _REQUIRED_RATIO * best[2]).any():
            if degree > 1:
                break
            continue  # an effect that is symmetric about the middle shows only at degree 2
        best = powers, coefficients, roughness
    assert best is not None
    return best[0], best[1].reshape(len(members), len(best[0]), -1)


def _powers(conditions: int, degree: int) -> Ints:
    picks = itertools.chain.from_iterable(
        itertools.combinations_with_replacement(range(conditions), size) for size in range(degree + 1)
    )
    return np.array([np.bincount(np.array(pick, dtype=np.int64), minlength=conditions) for pick in picks])


def _terms(positions: Floats, powers: Ints) -> Floats:
    terms = np.ones((len(positions), len(powers)))
    for term, row in enumerate(powers):
        for condition in np.flatnonzero(row):
            terms[:, term] *= positions[:, condition] ** row[condition]
    return terms


def _regress(sensors: Floats, design: Floats, terms: int, owners: Ints) -> tuple[Floats, Floats]:
    """Least squares, mostly on the change from row to row, so that wear is not attributed to a condition."""
    coefficients, roughness = np.zeros((design.shape[1], sensors.shape[1])), np.zeros(sensors.shape[1])
    read = np.isfinite(sensors)
    groups: dict[bytes, list[int]] = {}
    for sensor in np.flatnonzero(read.any(axis=0)):
        groups.setdefault(read[:, sensor].tobytes(), []).append(int(sensor))
    for group in groups.values():
        rows = read[:, group[0]]
        centre = sensors[rows][:, group].mean(axis=0)
        left, right = (
            _changes(part, owners[rows]) for part in (design[rows], sensors[rows][:, group] - centre)
        )
        found = np.linalg.lstsq(left.T @ left, left.T @ right, rcond=1e-11)[0]
        roughness[group] = ((right - left @ found) ** 2).sum(axis=0) / max(len(left) - len(found), 1)
        # Every regime's first term is the constant, so this moves all baselines alike.
        found[::terms] += (sensors[rows][:, group] - design[rows] @ found).mean(axis=0)
        coefficients[:, group] = found
    return coefficients, roughness


def _changes(rows: Floats, owners: Ints) -> Floats:
    changes = rows * np.sqrt(1 - _AUTOCORRELATION**2)
    follows = np.flatnonzero(np.diff(owners) == 0) + 1
    changes[follows] = rows[follows] - _AUTOCORRELATION * rows[follows - 1]
    return np.asarray(changes)


def _scales(residuals: Floats, sensors: Floats, members: list[Flags], owners: Ints) -> Floats:
    """A sensor has a scale for each regime only where that makes it smoother across changes of regime."""
    scales = np.ones((len(members), residuals.shape[1]))
    labels = np.argmax(members, axis=0)
    for sensor, column in enumerate(residuals.T):
        read = np.isfinite(column)
        if not read.any():
            continue
        column, regime = column[read], labels[read]
        # What is left of a sensor that the conditions explain in full is rounding, and must stay small.
        common = max(np.sqrt(np.mean(column**2)), 1e-3 * sensors[read, sensor].std()) or 1.0
        counts = np.bincount(regime, minlength=len(members))
        own = np.sqrt((np.bincount(regime, column**2, len(members)) + common**2) / (counts + 1))
        switches = (np.diff(owners[read]) == 0) & (np.diff(regime) != 0)
        jumps = [np.sum(np.diff(column / scale)[switches] ** 2) for scale in (common, own[regime])]
        scales[:, sensor] = own if switches.sum() >= _FEWEST_ROWS and jumps[1] < jumps[0] else common
    return scales
