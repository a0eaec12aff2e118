"""Turns pages that are written for a git host into a site that stands by itself.

README.md becomes the home page, and its table of pages the navigation. What a page links to outside docs/
is copied under `repository/`. The API reference gets an entry for each name in `gridclear.__all__`.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import gridclear

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
README = ROOT / "README.md"

# Code is matched first, so that nothing in it is taken for a link.
_CODE_OR_LINK = re.compile(r"```.*?```|`[^`\n]*`|\]\((?P<path>[^\s():#]+)(?P<anchor>#[^\s()]*)?\)", re.DOTALL)
_ROW_OF_PAGES = re.compile(r"^\| \[(?P<title>.+?)\]\(docs/(?P<page>\S+?)\) \| (?P<reader>[^|,]+?)[,|]", re.M)
_API_MARK = "<!-- The site lists each public name here. -->"

_sources: dict[str, Path] = {}  # by place in the site: the pages that come from outside docs/


def on_config(config: MkDocsConfig) -> None:
    """Each page goes under the first reader that README.md names for it."""
    sections: dict[str, list[dict[str, str]]] = {}
    for row in _ROW_OF_PAGES.finditer(README.read_text(encoding="utf-8")):
        section = sections.setdefault(row["reader"].strip(), [])
        section.append({row["title"]: row["page"]})
    config.nav = [{"Home": "index.md"}, *({reader: pages} for reader, pages in sections.items())]


def on_files(files: Files, config: MkDocsConfig) -> None:
    _sources.clear()
    waiting = [README, *(target for page in DOCS.rglob("*.md") for target in _links_of(page))]
    while waiting:
        path = waiting.pop()
        place = _place(path)
        if path.is_relative_to(DOCS) or files.get_file_from_path(place):
            continue
        if place.endswith(".md"):
            _sources[place] = _page_of(path)
            waiting += _links_of(path)
            files.append(File.generated(config, place, content=_text_of(path)))
        else:
            files.append(File.generated(config, place, abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    place = page.file.src_uri
    folder = _sources.get(place, DOCS / place).parent

    def relinked(found: re.Match[str]) -> str:
        if not found["path"]:
            return found[0]
        target = _place((folder / found["path"]).resolve())
        return f"]({posixpath.relpath(target, posixpath.dirname(place))}{found['anchor'] or ''})"

    markdown = _CODE_OR_LINK.sub(relinked, markdown)
    return markdown.replace(_API_MARK, "\n\n".join(map(_api_entry, gridclear.__all__)))


def _api_entry(name: str) -> str:
    return f"::: {getattr(gridclear, name).__module__}.{name}"


def _place(path: Path) -> str:
    """Where a file or folder of the repository lies in the site."""
    if not path.exists() or not path.is_relative_to(ROOT):
        raise PluginError(f"a page links to {path}, which is not in the repository")
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    path = _page_of(path)
    return "index.md" if path == README else f"repository/{path.relative_to(ROOT).as_posix()}"


def _page_of(path: Path) -> Path:
    """A folder is shown as its README.md, whether it has one or not."""
    return path / "README.md" if path.is_dir() else path


def _text_of(path: Path) -> str:
    """A folder outside docs/ also lists its files."""
    page = _page_of(path)
    if page.name != "README.md" or page == README or page.is_relative_to(DOCS):
        return page.read_text(encoding="utf-8")
    folder = page.parent.relative_to(ROOT).as_posix()
    text = page.read_text(encoding="utf-8") if page.exists() else f"# {folder}\n"
    # Not the folders within it: `gridclear init` may have put keys in one.
    names = sorted(each.name for each in page.parent.iterdir() if each.is_file() and each != page)
    links = "".join(f"- [{name}]({name})\n" for name in names if not name.startswith("."))
    return f"{text}\n## Files in `{folder}`\n\n{links}"


def _links_of(path: Path) -> Iterator[Path]:
    for found in _CODE_OR_LINK.finditer(_text_of(path)):
        if found["path"]:
            yield (_page_of(path).parent / found["path"]).resolve()
