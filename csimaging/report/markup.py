"""Builds HTML. Every string is escaped, unless it is marked as `Html`."""

import base64
import html
from collections.abc import Iterable
from typing import TypeAlias

_VOID = ("img", "input", "link", "meta")


class Html(str):
    """Markup that is safe to include as it is."""


Content: TypeAlias = "str | Iterable[Content] | None"


def tag(name: str, /, *children: Content, **attributes: str | float | None) -> Html:
    """An element. `class_` gives class and `data_x` data-x; None and False leave one out."""
    words = [name]
    for key, value in attributes.items():
        if value is not None and value is not False:
            spelled = key.rstrip("_").replace("_", "-")
            words.append(spelled if value is True else f'{spelled}="{html.escape(str(value))}"')
    opening = f"<{' '.join(words)}>"
    return Html(opening if name in _VOID else f"{opening}{_joined(children)}</{name}>")


def data_uri(data: bytes, subtype: str) -> str:
    """An encoded picture as a data URI."""
    return f"data:image/{subtype};base64,{base64.b64encode(data).decode()}"


def _joined(content: Content) -> str:
    if isinstance(content, Html):
        return content
    if isinstance(content, str):
        return html.escape(content)
    return "".join(map(_joined, content or ()))
