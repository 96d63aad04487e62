import numpy as np
import pytest

import lifeleft

pytestmark = pytest.mark.filterwarnings("ignore::lifeleft.LifeleftWarning")


def test_a_users_text_stays_text_in_a_notebook(fitted):
    shown = lifeleft.from_limit("<img src=x>", fails_below=80)._repr_html_()
    assert "&lt;img src=x&gt;" in shown
    assert "<img" not in shown
    assert fitted._repr_html_().count("<li>") == len(fitted.report) > 0


def test_the_plot_shows_the_forecasts_that_predict_gives(fitted, pumps):
    early = pumps[pumps.age < 600].replace({"pump-02": r"$\bad$"})
    figure = fitted.plot(early, devices=[r"$\bad$"])
    above, below = figure.axes
    assert above.get_title("left").startswith(r"$\bad$: ")
    medians = fitted.predict(early[early.device == r"$\bad$"]).p50.to_numpy()
    np.testing.assert_allclose(below.lines[0].get_ydata()[-20:], medians[-20:])
    assert len(above.collections) == 1  # the prediction band
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert len(fitted.plot(devices=["pump-01", "pump-02", "pump-03", "pump-04"]).axes) == 8


def test_a_plot_without_readings_or_of_an_unknown_device_is_explained(limited, fitted):
    with pytest.raises(lifeleft.LifeleftError, match="give it readings"):
        limited.plot()
    with pytest.raises(lifeleft.LifeleftError, match='there is no "p", only "pump-01"'):
        fitted.plot(devices="p")


def test_an_evaluation_shows_its_tables_and_figures(fitted, pumps):
    result = lifeleft.evaluate(pumps, model=fitted)
    assert result._repr_html_().count("<table>") == 3
    assert result.plot("calibration").axes[1].get_title("left") == "Calibration"
    with pytest.raises(lifeleft.LifeleftError, match="what: should be one of forecasts"):
        result.plot("fans")
