"""Which program a grid's file is from, and how to convert one that is not read."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Literal

from gridclear.engine.files.problems import refusal
from gridclear.engine.files.settings import SETTINGS_FILE
from gridclear.engine.files.text import read_bytes
from gridclear.engine.model.errors import InputError

GridFormat = Literal["matpower", "pandapower", "pypsa"]

MAT_MARK = b"MATLAB "
_NAMES = {"matpower": "a MATPOWER case", "pandapower": "a pandapower network", "pypsa": "a PyPSA network"}
_MATLAB_CASE = re.compile(rb"baseMVA\s*=|^[ \t]*function\b", re.MULTILINE)
_TO_JSON = "and save that with pandapower.to_json"
_VIA_RAW = "export it as PSS/E raw, and convert that with MATPOWER's psse2mpc"
_VIA_POWSYBL = "convert it with pypowsybl.network.load(FILE).save('grid.mat', format='MATPOWER')"
_CGMES = ("CGMES (CIM)", f"load its files with pandapower's from_cim, {_TO_JSON}")
_RAWX = ("PSS/E rawx", _VIA_POWSYBL)
_PYPSA_OTHER = "load it with pypsa.Network, and save that with export_to_csv_folder"
_AS_TABLES = "a market folder takes tables named buses and lines, with no [network] file"
# By suffix: what it is, and what to do.
_NOT_READ = {
    ".raw": ("PSS/E raw", "convert it in MATPOWER, with psse2mpc('grid.raw', 'grid.m')"),
    ".rawx": _RAWX,
    ".sav": ("a saved case of PSS/E or PSLF", _VIA_RAW),
    ".epc": ("PSLF", _VIA_RAW),
    **dict.fromkeys((".pwb", ".aux"), ("PowerWorld", _VIA_RAW)),
    **dict.fromkeys((".pfd", ".dgs"), ("PowerFactory", _VIA_RAW)),
    **dict.fromkeys((".xml", ".rdf"), _CGMES),
    ".zip": ("a zip archive", f"unpack it, or if it is CGMES, {_CGMES[1]}"),
    **dict.fromkeys((".uct", ".ucte"), ("UCTE-DEF", f"load it with pandapower's from_ucte, {_TO_JSON}")),
    **dict.fromkeys((".xiidm", ".iidm", ".jiidm", ".biidm"), ("PowSyBl IIDM", _VIA_POWSYBL)),
    **dict.fromkeys((".cdf", ".cf"), ("IEEE common format", "convert it with MATPOWER's cdf2mpc")),
    ".dss": ("OpenDSS", f"load it with pandapower's from_opendss, {_TO_JSON}"),
    **dict.fromkeys(
        (".p", ".pkl", ".pickle"),
        ("a Python pickle", f"it can run code, so load it yourself if you trust it, {_TO_JSON}"),
    ),
    ".py": ("Python code", "run it yourself, and save a PYPOWER case as .mat with savecase"),
    **dict.fromkeys((".h5", ".hdf5"), ("HDF5", f"if it is PyPSA's, {_PYPSA_OTHER}")),
    **dict.fromkeys(
        (".csv", ".tsv"), ("a table", f"name a PyPSA network by its folder. Otherwise, {_AS_TABLES}")
    ),
    ".xlsx": (
        "a workbook",
        f"if it is pandapower's, load it with from_excel, {_TO_JSON}. Otherwise, {_AS_TABLES}",
    ),
    ".json": ("JSON that pandapower did not write", "export a PowerModels case with its export_matpower"),
}


def grid_format(path: Path) -> GridFormat:
    """Raises `InputError` for one that is not read. What a file holds counts before what it is called."""
    if path.is_dir():
        if (path / SETTINGS_FILE).is_file():
            raise refusal(path, None, "is a market folder, and not another program's grid")
        if (path / "buses.csv").is_file():
            return "pypsa"
        if not any(each.suffix.casefold() == ".xml" for each in path.iterdir()):
            raise refusal(path, None, "is a folder, but not PyPSA's: it holds no buses.csv")
        name, advice = _CGMES
    else:
        suffix = path.suffix.casefold()
        if suffix == ".nc" and path.is_file():  # these can be far larger than any text that we read
            return "pypsa"
        data = read_bytes(path).replace(b"\0", b"")  # so that UTF-16 reads as ASCII
        is_json = data.lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{")
        if not data.strip():
            raise refusal(path, None, "is empty")
        if (is_json or suffix == ".json") and re.search(rb"pandapowerNet|pandas\.core\.frame", data):
            return "pandapower"
        if is_json:
            suffix = ".rawx" if b'"caseid"' in data else ".json"
        elif data.startswith(MAT_MARK) or suffix not in _NOT_READ or _MATLAB_CASE.search(data):
            return "matpower"
        name, advice = _NOT_READ[suffix]
    raise refusal(path, None, f"is {name}, which is not read: {advice}")


def grid_files(folder: Path) -> Iterator[Path]:
    """Those in a market's folder that could be its `[network] file`."""
    for path in sorted(folder.iterdir()):
        suffix = path.suffix.casefold()
        with suppress(InputError, OSError):
            if suffix == ".m" and b"baseMVA" not in read_bytes(path):  # a script, or a change table
                continue
            if (path.is_dir() or suffix in (".m", ".mat", ".json", ".nc")) and grid_format(path):
                yield path


def conversion_advice(suffix: str) -> str:
    name, advice = _NOT_READ[suffix]
    then = "pandapower" if _TO_JSON in advice else "matpower"
    return f"{name} is not read: {advice}. Then use `gridclear import {then}`"


def require_format(path: Path, wanted: GridFormat) -> None:
    if (found := grid_format(path)) == wanted:
        return
    if found == "matpower" and path.suffix.casefold() not in (".m", ".mat"):
        raise refusal(path, None, f"is not {_NAMES[wanted]}")
    raise refusal(path, None, f"is {_NAMES[found]}: use `gridclear import {found}`")
