"""A pandapower network from its JSON, without running anything that the file names.

pandapower's own loader imports each module that a file asks for, and builds its objects. So it is given a
copy that holds only the tables that we use, with only plain values in them.
"""

import json
from pathlib import Path
from typing import Any

from gridclear.engine.files.power_system import Notes
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.text import read_text

_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "dcline"),
    *("ext_grid", "gen", "sgen", "storage", "poly_cost", "pwl_cost"),
    *("load", "motor", "asymmetric_load", "asymmetric_sgen", "shunt", "ward", "xward"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
)
_NUMBERS = ("sn_mva", "f_hz")
_VERSIONS = ("version", "format_version")


def load_net(path: Path, notes: Notes) -> Any:
    from pandapower import from_json_string

    saved = _saved_fields(path)
    tables = {name: each for name, each in saved.items() if _is_table(each)}
    if "bus" not in tables:
        raise refusal(path, None, "is not a pandapower network: it has no table of buses")
    kept: dict[str, object] = {name: _plain_table(tables[name]) for name in _TABLES if name in tables}
    kept |= {name: float(_unwrapped(saved[name])) for name in _NUMBERS if name in saved}
    kept |= {name: str(_unwrapped(saved[name])) for name in _VERSIONS if name in saved}
    # Results and drawings say nothing about the grid.
    others = [
        name for name in tables if name not in _TABLES and "res_" not in name[:11] and "geo" not in name
    ]
    left_out = [name for name in others if _has_rows(tables[name])]
    if left_out := left_out + ["user_pf_options"] * bool(saved.get("user_pf_options")):
        notes.add(f"these tables are left out: {', '.join(left_out)}")
    net = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": kept}
    return from_json_string(json.dumps(net), convert=True)


def _saved_fields(path: Path) -> dict[str, Any]:
    try:
        saved = _unwrapped(json.loads(read_text(path, "latin-1")))
        return dict(json.loads(saved) if isinstance(saved, str) else saved)
    except json.JSONDecodeError as error:
        raise refusal(path, error.lineno, f"is not valid JSON: {error.msg}") from None


def _unwrapped(value: Any) -> Any:
    return value.get("_object", value) if isinstance(value, dict) else value


def _is_table(value: object) -> bool:
    return isinstance(value, dict) and value.get("_class") == "DataFrame"


def _has_rows(table: dict[str, Any]) -> bool:
    cells = json.loads(table["_object"])
    return bool(cells["index"]) if table.get("orient") == "split" else any(cells.values())


def _plain_table(table: dict[str, Any]) -> dict[str, object]:
    cells = json.loads(table["_object"])
    if is_split := table.get("orient") == "split":
        cells = {part: _plain(cells[part]) for part in ("columns", "index", "data")}
    else:
        cells = {column: {row: _plain(cell) for row, cell in own.items()} for column, own in cells.items()}
    # As text, and without the keys that would make the loader take it for an object.
    dtype = {name: str(kind) for name, kind in table.get("dtype", {}).items() if not name.startswith("_")}
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps(cells),
        "orient": "split" if is_split else "columns",
        "dtype": dtype,
    }


def _plain(value: object) -> object:
    if isinstance(value, list):
        return [_plain(each) for each in value]
    return None if isinstance(value, dict) else value
