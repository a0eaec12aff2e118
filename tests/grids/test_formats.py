"""MAT-files, and the formats that are only recognised."""

import numpy as np
import pytest
from scipy.io import savemat

from gridclear.engine.files import libraries
from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.matpower_market import import_matpower
from gridclear.engine.files.pandapower_market import import_pandapower
from gridclear.engine.model.errors import InputError
from tests.grids.cases import TABLES, write_case

ARRAYS = {"baseMVA": 100} | {name: np.array(rows) for name, rows in TABLES.items()}
PANDAPOWER = '{"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": {}}'


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


@pytest.mark.slow
@pytest.mark.parametrize(
    "variables", [{"mpc": ARRAYS | {"version": "2"}, "other": 1}, ARRAYS], ids=["struct", "plain"]
)
def test_a_mat_file_is_the_same_market_as_its_text(tmp_path, market, variables):
    savemat(tmp_path / "grid.mat", variables, do_compression=True)
    import_matpower(tmp_path / "grid.mat", tmp_path / "binary")
    import_matpower(write_case(tmp_path / "grid.m"), tmp_path / "text")
    assert len(tables(tmp_path / "text")) == 3
    assert tables(tmp_path / "binary") == tables(tmp_path / "text")
    grids = [market.settings(f'[network]\nfile = "{name}"').setup().grid for name in ("grid.m", "grid.mat")]
    assert grids[0] == grids[1]


def test_a_mat_file_lists_the_fields_that_it_leaves_out(tmp_path):
    extra = {"bus_name": np.array(["a", "b", "c"], object), "reserves": {"req": 5}}
    savemat(tmp_path / "grid.mat", {"mpc": ARRAYS | extra})
    notes = import_matpower(tmp_path / "grid.mat", tmp_path / "out").notes
    assert "these fields are left out: bus_name, reserves" in notes


@pytest.mark.slow
def test_a_mat_file_that_is_not_one_whole_case_is_refused(tmp_path):
    path = tmp_path / "grid.mat"
    for variables, length, message in (
        ({"a": ARRAYS, "b": ARRAYS}, None, "holds 2 cases, in a and b"),
        ({"x": 1}, None, "is not a MATPOWER case"),
        ({"mpc": ARRAYS}, 400, "cannot be read with SciPy"),
    ):
        savemat(path, variables)
        path.write_bytes(path.read_bytes()[:length])
        with pytest.raises(InputError, match=message):
            import_matpower(path, tmp_path / "out")


@pytest.mark.slow
def test_a_byte_that_crashes_scipy_is_refused(tmp_path):
    path = tmp_path / "grid.mat"
    savemat(path, {"x": 1.5})
    data = bytearray(path.read_bytes())
    data[-16] = 0  # the type of the number that ends the file
    path.write_bytes(data)
    with pytest.raises(InputError, match=r"damaged|cannot be read with SciPy"):
        import_matpower(path, tmp_path / "out")


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("grid.RAW", "0, 100.0, 33, 0, 1, 60.0 / PSS(R)E\n", ["is PSS/E raw", "psse2mpc"]),
        ("grid.rawx", '{"network": {"caseid": {}}}', ["is PSS/E rawx", "pypowsybl"]),
        ("grid_EQ.xml", "<?xml version='1.0'?><rdf:RDF/>", ["is CGMES", "from_cim"]),
        ("grid.zip", b"PK\x03\x04\0\0", ["CGMES", "from_cim"]),
        ("grid.pwb", b"\0\1\2", ["is PowerWorld"]),
        ("grid.p", b"\x80\x04", ["pickle", "can run code"]),
        ("grid.json", '{"baseMVA": 100}', ["JSON that pandapower did not write"]),
        ("grid.mat", b"MATLAB 7.3 MAT-file\0", ["version 7.3", "-v7"]),
    ],
)
def test_another_format_is_named_with_the_way_to_convert_it(market, name, content, words):
    refusal = market.write(name, content).settings(f'[network]\nfile = "{name}"').refusal()
    assert all(word in refusal for word in words), refusal
    with pytest.raises(InputError, match=words[0]):
        import_matpower(market.folder / name, market.folder / "out")


def test_a_case_is_read_whatever_it_is_called(market):
    write_case(market.folder / "grid.raw")
    assert len(market.settings('[network]\nfile = "grid.raw"').setup().grid.lines) == 3


def test_the_wrong_command_names_the_right_one(market):
    with pytest.raises(InputError, match="use `gridclear import pandapower`"):
        import_matpower(market.write("net.json", PANDAPOWER).folder / "net.json", market.folder / "out")


def test_a_missing_library_names_its_extra(market, monkeypatch):
    monkeypatch.setattr(libraries, "find_spec", lambda name: None)
    source = market.write("net.json", PANDAPOWER).folder / "net.json"
    with pytest.raises(InputError, match="install gridclear's `pandapower` extra"):
        import_pandapower(source, market.folder / "out", ImportTerms())
