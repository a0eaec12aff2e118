"""The templates and files of the consoles, the report and the invoice. Jinja escapes every value."""

import base64
import hashlib
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import msgspec

from gridclear.engine.model.mechanisms.joint import lost_load_prices
from gridclear.replay.views import charts, explanation, grid_map, promises, security, spelling

_HERE = Path(__file__).parent


def static_files() -> dict[str, Path]:
    """By name. Only plotly's JavaScript is used, so its Python is never loaded."""
    plotly = find_spec("plotly")
    if plotly is None or plotly.origin is None:
        raise ModuleNotFoundError("the charts need the plotly package")
    library = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return {path.name: path for path in (library, *(_HERE / "static").iterdir())}


def inlined(*scripts: str) -> dict[str, str]:
    """For a page that needs no other file: the style, these scripts as one, and its digest."""
    files = static_files()
    script = "\n;".join(files[name].read_text("utf-8") for name in scripts)
    script = script.replace("</script", r"<\/script").replace("<!--", r"<\x21--")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return {"script": script, "digest": digest, "style": files["style.css"].read_text("utf-8")}


@cache
def _environment(zone: str) -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (
        *(spelling.money, spelling.mw, spelling.probability, spelling.percent, spelling.price_range),
        *(spelling.listed, explanation.verb, explanation.by_size, promises.doubt),
        *(
            grid_map.flow_words,
            grid_map.limit_words,
            spelling.gap_money,
            security.gap_sentence,
            promises.unsecured,
            lost_load_prices,
        ),
    )
    environment.filters.update({each.__name__: each for each in filters})
    environment.filters.update(json=lambda value: msgspec.json.encode(value).decode(), count="{:,}".format)
    environment.filters.update(
        {each.__name__: partial(each, zone=zone) for each in (spelling.minute, spelling.second)}
    )
    environment.globals.update(
        zone=zone, charts=charts, NONE_EXAMINED=promises.NONE_EXAMINED, counted=promises.counted
    )
    return environment


def render(template: str, zone: str = "UTC", **values: Any) -> str:
    """With its times in `zone`."""
    return _environment(zone).get_template(f"{template}.html").render(values)
