"""A small MATPOWER case, whose outages can be worked by hand.

A plant at 10 feeds bus 2 over two parallel lines. A plant at 30 stands at bus 2, and bus 3 hangs on one line.
"""

from gridclear.engine.files.import_terms import ImportTerms
from gridclear.engine.files.matpower_market import import_matpower


def bus(number, load_mw=0, kind=1, shunt_mw=0):
    return [number, kind, load_mw, 0, shunt_mw, 0, 1, 1, 0, 230, 1, 1.1, 0.9]


def gen(at, most_mw, least_mw=0):
    return [at, 0, 0, 0, 0, 1, 100, 1, most_mw, least_mw]


def branch(start, end, limit_mw=0, emergency_mw=0, x=0.1, shift_deg=0, status=1):
    return [start, end, 0, x, 0, limit_mw, 0, emergency_mw, 0, shift_deg, status, -360, 360]


def cost(linear, quadratic=0, constant=0):
    return [2, 0, 0, 3, quadratic, linear, constant]


def dcline(start, end, most_mw, loss=0):
    return [start, end, 1, 0, 0, 0, 0, 1, 1, -most_mw, most_mw, 0, 0, 0, 0, 0, loss]


TABLES = {
    "bus": [bus(1, kind=3), bus(2, 80), bus(3, 20)],
    "gen": [gen(1, 200), gen(2, 60)],
    "branch": [branch(1, 2, 60, 70), branch(1, 2, 60, 70), branch(2, 3)],
    "gencost": [cost(10), cost(30)],
}


def write_case(path, **tables):
    rows = {
        name: ";\n".join(" ".join(map(str, row)) for row in own) for name, own in (TABLES | tables).items()
    }
    text = "".join(f"mpc.{name} = [\n{own}\n];\n" for name, own in rows.items())
    path.write_text(f"function mpc = grid\nmpc.version = '2';\nmpc.baseMVA = 100;\n{text}")
    return path


def import_case(folder, terms=None, contingencies=None, **tables):
    """The new market folder, and the notes as one text."""
    terms = ImportTerms(**{"mechanism": "joint", "line_outage": 0.001} | (terms or {}))
    source = write_case(folder / "grid.m", **tables)
    notes = import_matpower(source, folder / "market", terms=terms, contingencies=contingencies).notes
    return folder / "market", "\n".join(notes)


def change_table(*rows):
    return "function chgtab = outages\ndefine_constants;\nchgtab = [\n" + ";\n".join(rows) + "\n];\n"


def branch_out(label, row, probability=0):
    return f"{label} {probability} CT_TBRCH {row} BR_STATUS CT_REP 0"
