"""The manual's pages, as a Markdown parser reads them."""

import re
import shlex
from functools import cache

from markdown_it import MarkdownIt

from tests.conftest import ROOT

PAGES = sorted(
    str(path.relative_to(ROOT))
    for pattern in ("README.md", "docs/**/*.md", "examples/*/README.md")
    for path in ROOT.glob(pattern)
)
AS_SERVICE = "runuser -u gridclear -- "


class ServiceLine(list):
    """The words of a line that the service's user runs."""


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse((ROOT / page).read_text())


def spans(page, *kinds):
    return [span for token in tokens(page) for span in token.children or () if span.type in kinds]


def anchors(page):
    """As GitHub makes them."""
    titles = (tokens(page)[n + 1].content for n, t in enumerate(tokens(page)) if t.type == "heading_open")
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def steps(page):
    """The words of each shell line and Python snippet, in order."""
    for block in (token for token in tokens(page) if token.type == "fence"):
        if block.info == "python":
            yield ["python", "-c", block.content, "URL"]
        elif block.info == "sh":
            for line in block.content.replace("\\\n", " ").splitlines():
                if words := shlex.split(line.removeprefix(AS_SERVICE), comments=True):
                    yield ServiceLine(words) if line.startswith(AS_SERVICE) else words
