import csv
import math

import numpy as np
import pytest

from csimaging.report.comparison import ComparisonReport
from csimaging.report.means import Cell, Means


def cell(**given):
    usual = {
        "picture": "a",
        "ratio": 0.1,
        "operator": "hadamard",
        "transform": "tv",
        "solver": "gap",
    }
    figures = {} if "error" in given else {"psnr_db": 25.0, "seconds": 1.0}
    return Cell(**usual | figures | given)


def test_a_point_is_a_mean_over_all_the_pictures_or_is_left_out():
    cells = [
        cell(ratio=0.2, psnr_db=40),
        cell(ratio=0.2, picture="b", error="No memory."),
        cell(psnr_db=20, seconds=1),
        cell(picture="b", psnr_db=30, seconds=3),
        cell(picture="unreadable", error="Not a picture."),
    ]
    (by_ratio,), (by_time,) = (p.series for p in ComparisonReport(cells=cells).chart().panels)
    assert [*by_ratio.x, *by_ratio.y, *by_time.x] == pytest.approx([10, 25, 2])


def test_failed_and_missing_cells_are_shown_beside_the_rest(written):
    cells = [cell(psnr_db=31.256), cell(solver="fista", error="It diverged.")]
    page = written(ComparisonReport(cells=cells, planned=4))
    for words in ("31.26 dB", "Failed: It diverged.", "1 of 2 cells failed", "only 2 of 4"):
        assert words in page.text
    assert len(page.find("img")) == 2


@pytest.mark.parametrize(
    "cells",
    [[], [cell(error="No.")], [cell(psnr_db=math.inf)], [cell(seconds=None)], [cell(seconds=0)]],
)
def test_nothing_to_plot_still_makes_a_table(cells, written):
    assert len(written(ComparisonReport(cells=cells)).find("tr")) == 1 + len(cells)


def test_user_text_stays_text(awkward, written, tmp_path):
    report = ComparisonReport(cells=[cell(transform=awkward, psnr_db=-3.5), cell(error=awkward)])
    page = written(report)
    assert not page.find("u")
    assert page.text.count(awkward) == 3
    report.write_csv(tmp_path / "cells.csv")
    with (tmp_path / "cells.csv").open(encoding="utf-8-sig", newline="") as file:
        first, second = csv.DictReader(file)
    assert first["transform"] == second["error"] == f"'{awkward}"
    assert (first["psnr_db"], second["psnr_db"]) == ("-3.5", "")


@pytest.mark.parametrize(("kind", "shape"), [("grey", (4, 6)), ("video", (4, 6, 3, 1))])
def test_the_pictures_stand_beside_their_truth(written, tmp_path, kind, shape):
    truth = np.arange(math.prod(shape)).reshape(shape)
    scene = {"truth": truth, "kind": kind, "data_range": 255}
    cells = [cell(image=truth + 1, **scene), cell(solver="admm", image=truth + 2, **scene)]
    page = written(report := ComparisonReport(cells=cells))
    for name, offset in ("Truth", 0), ("gap", 1), ("admm", 2):
        np.testing.assert_array_equal(page.pictures(name), [truth.squeeze() + offset])
    report.write_csv(tmp_path / "cells.csv")
    assert (tmp_path / "cells.csv").read_text().splitlines()[0].endswith("error,holdout_db")


def test_cells_of_one_request_are_averaged_whatever_prior_each_chose():
    cells = [cell(asked=1, psnr_db=20), cell(asked=1, picture="b", transform="dct", psnr_db=30)]
    (mean,) = Means(cells).rows
    assert (mean.transform, mean.psnr_db, mean.pictures) == ("default", 25, 2)


def test_labels_stay_text_in_a_table_for_a_paper():
    means = Means([cell(transform="a_b|50%&\\x\n")])
    assert r"| hadamard | a\_b\|50%\&\\x | gap | 25.00 |" in means.markdown()
    assert r"hadamard & a\_b$|$50\%\&\symbol{92}x & gap & 25.00 \\" in means.latex()
    assert r"Solver & 10\% \\" in means.latex()
