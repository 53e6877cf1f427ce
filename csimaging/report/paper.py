"""The folder of `csimg paper`: plots, their numbers, and the page of claims."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from csimaging.analysis.paper import EXPERIMENTS, PAPER_FIGURES, PAPER_PICTURES
from csimaging.analysis.paper.findings import ENOUGH_DRAWS, VERDICT_RULE, Claim, Findings
from csimaging.analysis.paper.study import ITERATIONS, M, N
from csimaging.core.processes import in_processes
from csimaging.io.atomic import atomic_write
from csimaging.io.write import write_scene
from csimaging.report import page, plots, viewer
from csimaging.report.markup import Content, tag
from csimaging.report.tables import write_chart_csv, write_csv

_INTRODUCTION = (
    "This page tests the claims of Yuan, Jiang and Wilford, “Convergence of the Generalized "
    "Alternating Projection Algorithm for Compressive Sensing”. The paper recovers a sparse signal "
    "x* from the measurements y = Ax*. Its two solvers, generalized alternating projection (GAP) "
    "and adaptively iterative thresholding (AIT), repeat two moves: a step towards the "
    "measurements, which gives w, and a threshold on w, which gives θ."
)
_TERMS = {
    "K": f"The number of nonzeros among the signal's {N} samples. It is 20 unless stated.",
    "m*": "The number of entries that the threshold keeps. It is K unless stated.",
    "α": "The length of the step.",
    "A": f"A Gaussian matrix of {M}×{N} unless stated. GAP and AIT differ only as AAᵀ ≠ I.",
    "Error": f"‖w − x*‖², after at most {ITERATIONS} iterations.",
    "60 dB": "Noise whose size is a thousandth of the measurements'.",
    "Draw": "One random choice of the matrix, the signal and the noise.",
    "Verdict": VERDICT_RULE,
}
_HEADER = "Claim", "A draw passes if", "Measured", "Verdict"


class PaperFolder:
    """Writes the folder after every `add`, so an interrupted run loses only one experiment."""

    def __init__(self, folder: Path, experiments: Sequence[str], command: str) -> None:
        self._folder, self._planned, self._command = folder, experiments, command
        self.page, self._table = folder / "index.html", folder / "claims.csv"
        self.claims: list[tuple[str, Claim]] = []
        self._sections: dict[str, Content] = {}

    def files(self) -> list[Path]:
        """All that the planned experiments will write."""
        names = []
        for _, charts, pictures in (EXPERIMENTS[name] for name in self._planned):
            names += [f"{name}.png" for name in charts + pictures]
            names += [f"{name}.csv" for name in charts]
        return [self.page, self._table, *(self._folder / name for name in names)]

    def add(self, experiment: str, findings: Findings) -> None:
        """Write an experiment's files, and bring the page and the table of claims up to date."""
        jobs = partial(_figures, findings), partial(self._write_files, findings)
        figures, _ = in_processes(jobs)
        self.claims += [(experiment, claim) for claim in findings.claims.values()]
        claims = page.table(_HEADER, map(_row, findings.claims.values()), "claims")
        verdicts = page.section(f"The claims of the experiment “{experiment}”", claims)
        self._sections[experiment] = tag("div", figures, verdicts, id=experiment)
        write_csv(
            self._table,
            ("experiment", "claim", "test", "measured", "passed", "draws", "verdict"),
            [
                (name, c.statement, c.test, c.measured, c.passed, c.draws, c.verdict)
                for name, c in self.claims
            ],
        )
        self._write_page()

    def _write_files(self, findings: Findings) -> None:
        for name, chart in findings.charts.items():
            write_chart_csv(self._folder / f"{name}.csv", chart)
            with atomic_write(self._folder / f"{name}.png") as file:
                file.write(plots.chart_file(chart))
        for name, (_, pixels) in findings.pictures.items():
            write_scene(self._folder / f"{name}.png", pixels, "grey", data_range=255)

    def _write_page(self) -> None:
        notes = []
        if missing := [name for name in self._planned if name not in self._sections]:
            notes.append(f"Partial result. Not run yet: {', '.join(missing)}.")
        if (draws := self.claims[0][1].draws) < ENOUGH_DRAWS:
            notes.append(f"These verdicts rest on too few draws: {draws}, not {ENOUGH_DRAWS}.")
        tally = Counter(claim.verdict for _, claim in self.claims)
        page.write_page(
            self.page,
            "The paper",
            "The paper's claims, measured",
            tag("p", _INTRODUCTION),
            page.notices(notes),
            page.tiles(
                {
                    "Hold": str(tally["holds"]),
                    "Hold in part": str(tally["holds in part"]),
                    "Do not hold": str(tally["does not hold"]),
                    "Draws": str(draws),
                }
            ),
            tag("section", page.facts(_TERMS)),
            self._sections.values(),
            page.provenance(self._command, {}),
        )


def _row(claim: Claim) -> list[Content]:
    return [
        tag("b", claim.statement),
        claim.test,
        claim.measured,
        [
            tag("b", claim.verdict, class_=f"verdict {claim.verdict.replace(' ', '-')}"),
            tag("small", f"{claim.passed} of {claim.draws} draws"),
        ],
    ]


def _figures(findings: Findings) -> Content:
    sections = [
        page.section(_titled(chart.title, PAPER_FIGURES.get(name)), page.panels(chart))
        for name, chart in findings.charts.items()
    ]
    pictures = [
        viewer.picture(caption, viewer.png_uri(pixels))
        for caption, pixels in findings.pictures.values()
    ]
    if pictures:
        gallery = tag("div", pictures, class_="gallery pixels")
        sections.append(page.section(_titled("Reconstructions", PAPER_PICTURES), gallery))
    return sections


def _titled(title: str, figure: str | None) -> str:
    return f"{title} ({figure} of the paper)" if figure else f"{title} (not in the paper)"
