import subprocess
import sys

import matplotlib as mpl
import pytest

from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.report import plots


@pytest.mark.filterwarnings("error")
def test_labels_are_plain_text_whatever_the_users_settings(awkward):
    series = [Series(f"_{awkward}", [1, 2], [1e-9, 5])]
    chart = Chart(awkward, [Panel(awkward, awkward, awkward, series, log_x=True, log_y=True)])
    plain = plots.chart_file(chart)
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        assert plots.chart_file(chart) == plain
        assert mpl.rcParams["text.usetex"]


def test_matplotlib_loads_only_to_draw_and_pyplot_never():
    code = """
import sys
from csimaging.analysis.charts import Chart, Panel, Series
from csimaging.report import comparison, paper, plots, reconstruction
assert "matplotlib" not in sys.modules
plots.chart_file(Chart("", [Panel("", "", "", [Series("a", [1], [1])])]))
assert "matplotlib.pyplot" not in sys.modules
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
