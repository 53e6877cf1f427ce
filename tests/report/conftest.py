import base64
import io
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import csimaging as cs


class Page(HTMLParser):
    """A written page, as a parser that knows nothing of its maker sees it."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.lasttag not in ("style", "script"):
            self.text += f"{data} "

    def find(self, name):
        return [attributes for tag, attributes in self.elements if tag == name]

    def pictures(self, alt):
        sources = [
            image["src"] for image in self.find("img") if image["alt"] == alt and "src" in image
        ]
        files = [io.BytesIO(base64.b64decode(source.partition(",")[2])) for source in sources]
        return [np.asarray(Image.open(file)) for file in files]


@pytest.fixture
def read_page():
    return Page


@pytest.fixture
def written(tmp_path):
    def write(report):
        report.write(tmp_path / "page.html")
        return Page(tmp_path / "page.html")

    return write


@pytest.fixture
def result_of():
    def make(image, residuals=(0.5, 0.1, 0.0), stop_reason="iterations", **more):
        history = tuple(cs.Record(at, value, at / 10) for at, value in enumerate(residuals, 1))
        return cs.Result(image=image, history=history, stop_reason=stop_reason, seconds=1, **more)

    return make


@pytest.fixture
def awkward():
    """A file name that HTML, mathtext and a spreadsheet would each take for their own."""
    return "=_<u title='a'>\"$\\frac{$ &amp; 名</u>.png"
