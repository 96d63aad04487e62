"""Scoring forecasts against the lives that devices really had."""

from __future__ import annotations

from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from lifeleft.api.arguments import UsageError
from lifeleft.api.options import layout_of, model_arguments_of, number, positive_number, whole_number
from lifeleft.python.errors import reporting, warn
from lifeleft.python.frames import Data, like, source_of
from lifeleft.python.model import Model, load
from lifeleft.python.options import FilePath, FitOptions, checked

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lifeleft.api.evaluate import EvaluateResult


class Evaluation:
    """How well remaining life was forecast. Get one from `evaluate`. `print` gives the command's tables."""

    _result: EvaluateResult
    _forecasts: Any

    def __init__(self) -> None:
        raise TypeError("get an evaluation from lifeleft.evaluate")

    @property
    def scores(self) -> dict[str, float]:
        """The model's scores by name, such as `rmse`, `crps` and `coverage`. NaN where there is none."""
        return dict(self._result.summary.model.overall)

    @property
    def age_only_scores(self) -> dict[str, float]:
        """The same scores for a forecast from age alone, which needs no sensor."""
        return dict(self._result.summary.age_only.overall)

    @property
    def forecasts(self) -> Any:
        """The scored forecasts, in the history's type of frame.

        The columns are `device`, `age`, `truth` (the true remaining life), `p05`, `p50`, `p95` and `mean`.
        """
        return self._forecasts

    def to_dict(self) -> dict[str, Any]:
        """Give all that `lifeleft evaluate --json` prints, such as the scores at each stage of life."""
        return self._result.summary.to_document()

    def plot(self, what: Literal["forecasts", "calibration", "alerts", "signals"] = "forecasts") -> Figure:
        """Draw one figure of the report.

        Args:
            what: `"forecasts"` draws the forecasts against the true lives, and `"calibration"` how often
                the intervals held. `"alerts"` draws the warning time before each failure, and `"signals"`
                the history.

        Returns:
            A matplotlib figure. A notebook shows it; elsewhere, call its `savefig`.
        """
        with reporting():
            from lifeleft.evaluation import plots

            figures = {
                "forecasts": plots.plot_fans,
                "calibration": plots.plot_calibration,
                "alerts": plots.plot_leads,
                "signals": plots.plot_signals,
            }
            if what not in figures:
                raise UsageError(f"should be one of {', '.join(figures)}", "what")
            return plots.styled(lambda: figures[what](self._result.evaluation, self._result.summary.age_unit))

    def __repr__(self) -> str:
        from lifeleft.evaluation.text import format_summary

        return format_summary(self._result.summary).rstrip()

    def _repr_html_(self) -> str:
        from lifeleft.evaluation.findings import describe_method, findings
        from lifeleft.evaluation.text import score_tables
        from lifeleft.python.display import bullets, table

        summary = self._result.summary
        said = bullets(f"{each.headline}. {each.detail}" for each in findings(summary))
        tables = "".join(table(*each) for each in score_tables(summary))
        return f"<p>{escape(describe_method(summary))}</p>{said}{tables}"


def evaluate(
    history: Data,
    *,
    model: Model | FilePath | None = None,
    truth: Data | None = None,
    folds: int = 5,
    horizon: float | None = None,
    alert_within: float | None = None,
    alert_probability: float = 0.1,
    report: FilePath | None = None,
    **options: Unpack[FitOptions],
) -> Evaluation:
    """Score the forecasts for devices that the model did not learn from.

    By default this cross-validates `fit`: it fits a model to some devices, and forecasts the others.

    Args:
        history: A data frame, a dict of columns, or the path of a file. Some of its devices must have failed.
        model: Score this model, and fit none. It must not have been fitted to these devices.
        truth: The life that was left after each device's last row. Only that row is then scored.
        folds: The number of groups of devices that are held out in turn.
        horizon: Cut lives here before they are scored.
        alert_within: The span of the alert rule that is scored. The default is a fifth of a life.
        alert_probability: The probability of failure at which that rule fires.
        report: Write an HTML page with the plots to this path.
        **options: As for `fit`.

    Examples:
        >>> import lifeleft, numpy, pandas
        >>> random, hours = numpy.random.default_rng(0), numpy.arange(300)
        >>> history = pandas.concat(
        ...     pandas.DataFrame({"device": unit, "age": hours, "vib": random.normal(2 + rate * hours, 0.05)})
        ...     for unit, rate in enumerate(random.uniform(0.02, 0.05, 12))
        ... )
        >>> result = lifeleft.evaluate(history, kind="wiener", fails_above=7.1)
        >>> result.scores["rmse"] < result.age_only_scores["rmse"]
        True
    """
    own = dict(locals())
    with reporting() as messages:
        import numpy as np

        from lifeleft.api import evaluate as command
        from lifeleft.api.outputs import check_output
        from lifeleft.evaluation.predictions import Settings

        given = checked("evaluate", options, FitOptions.__annotations__, *own)
        if not 0 < (probability := number(own, "alert_probability") or 0) < 1:
            raise UsageError("should be between 0 and 1", "alert_probability")
        spans = positive_number(own, "horizon"), positive_number(own, "alert_within")
        settings = Settings(whole_number(own, "folds", least=2) or Settings().folds, *spans, probability)
        source, lives = source_of(history, "history"), None if truth is None else source_of(truth, "truth")
        if page := None if report is None else Path(report).expanduser():
            model_file = None if model is None or isinstance(model, Model) else Path(model)
            check_output(page, "report", source, lives, model_file, given.get("lifetimes"))
        if model is None:
            known, arguments, layout = None, model_arguments_of(given), layout_of(given)
        else:
            known, arguments, layout = (model if isinstance(model, Model) else load(model))._use(given)
        result = command.evaluate(source, layout, arguments, messages, settings, known, lives)
        if page:
            command.write_report(page, result)
        rows = result.summary.forecasts
        columns = {
            key: np.array([row[key] for row in rows], object if key == "device" else float) for key in rows[0]
        }
        evaluation = object.__new__(Evaluation)
        evaluation._result = result
        evaluation._forecasts = like(history, columns, source, result.device_column)
    warn(*result.warnings)
    return evaluation
