"""The frame of every page, and the parts that pages share."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path

from csimaging import __version__
from csimaging.analysis.charts import Chart
from csimaging.core.errors import Correction, labelled
from csimaging.io.atomic import atomic_write
from csimaging.report import plots
from csimaging.report.markup import Content, Html, data_uri, tag

_OFFLINE = (
    "default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'"
)
_LIBRARIES = ("numpy", "scipy", "numba", "pywavelets", "scikit-image")


def write_page(path: str | Path, kind: str, title: str, *body: Content) -> None:
    """Write one file that needs no other, and no network."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", http_equiv="Content-Security-Policy", content=_OFFLINE),
        tag("title", f"{title} · {kind}"),
        tag("link", rel="icon", href="data:,"),
        tag("style", _asset("page.css")),
    )
    header = tag("header", tag("p", f"csimaging · {kind}"), tag("h1", title))
    content = tag("body", tag("main", header, body), tag("script", _asset("page.js")))
    page = f"<!doctype html>\n{tag('html', head, content, lang='en')}\n"
    with atomic_write(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def section(title: str, *content: Content) -> Html:
    return tag("section", tag("h2", title), content)


def notices(sentences: Iterable[str]) -> Content:
    """The corrections, labelled as such, and then the warnings. Each is listed once."""
    distinct = dict.fromkeys(sentences)
    done = [tag("li", labelled(it)) for it in distinct if isinstance(it, Correction)]
    others = [tag("li", it) for it in distinct if not isinstance(it, Correction)]
    lists = (done, "notices corrected"), (others, "notices")
    return [tag("ul", items, class_=style) for items, style in lists if items]


def tiles(figures: Mapping[str, str | None]) -> Html:
    """Headline figures by name. Those that are None are left out."""
    known = {name: value for name, value in figures.items() if value is not None}
    return tag(
        "dl", [tag("div", tag("dt", k), tag("dd", v)) for k, v in known.items()], class_="tiles"
    )


def table(header: Sequence[str], rows: Iterable[Sequence[Content]], style: str) -> Html:
    """A table whose rows become labelled cards on a narrow screen.

    The last cell of a short row spans the columns that are left.
    """

    def cells(row: Sequence[Content]) -> list[Html]:
        spans = [None] * (len(row) - 1) + [len(header) - len(row) + 1]
        return [
            tag("td", cell, data_label=name, colspan=None if span == 1 else span)
            for name, cell, span in zip(header, row, spans, strict=False)
        ]

    names = tag("tr", [tag("th", name, scope="col") for name in header])
    body = [tag("tr", cells(row)) for row in rows]
    return tag("table", tag("thead", names), tag("tbody", body), class_=style)


def legend(styles: Mapping[str, plots.Pen]) -> Html:
    def key(pen: plots.Pen) -> Html:
        dashes = " ".join(str(2 * dash) for dash in pen.dashes) or None
        line = tag("path", d="M0 4h28", stroke=pen.colour, stroke_width=3, stroke_dasharray=dashes)
        return tag("svg", line, width=28, height=8, aria_hidden="true")

    return tag("ul", [tag("li", key(pen), label) for label, pen in styles.items()], class_="legend")


def panels(chart: Chart, spans: Sequence[plots.Span] = ()) -> Content:
    """A chart's caption, legend and panels, which flow to fit the screen."""
    styles = plots.pens(chart)
    figures = [
        tag(
            "figure",
            tag("figcaption", panel.title),
            tag(
                "img",
                src=data_uri(plots.panel_svg(panel, styles, spans=spans), "svg+xml"),
                alt=f"{panel.y_label} against {panel.x_label}",
            ),
        )
        for panel in chart.panels
    ]
    return [
        tag("p", chart.caption, class_="aside") if chart.caption else None,
        legend(styles) if len(styles) > 1 or chart.caption else None,
        tag("div", figures, class_=f"panels across-{plots.columns(chart)}"),
    ]


def facts(terms: Mapping[str, str]) -> Html:
    """A list of names, each beside its text."""
    return tag("dl", [(tag("dt", k), tag("dd", v)) for k, v in terms.items()], class_="facts")


def provenance(command: str | None, settings: Mapping[str, object]) -> Html:
    """The command, settings and versions that reproduce a page."""
    versions = {"csimaging": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    known = {name: str(value) for name, value in settings.items() if value is not None}
    known["Versions"] = ", ".join(f"{name} {version}" for name, version in versions.items())
    known["System"] = f"{platform.system()} {platform.machine()}"
    return section("To reproduce", tag("pre", command) if command else None, facts(known))


def number(value: float | None, style: str, unit: str = "") -> str | None:
    """A figure with its unit, or None where it is not known."""
    if value is None:
        return None
    return f"{value:{style}} {unit}".replace("inf", "∞").replace(" °", "°").rstrip()


def duration(seconds: float | None) -> str | None:
    return number(seconds, ",.0f" if (seconds or 0) >= 100 else ".3g", "s")


def _asset(name: str) -> Html:
    return Html(resources.files("csimaging.report").joinpath(name).read_text("utf-8"))
