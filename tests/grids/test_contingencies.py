"""Every line, a column of the lines table, and a MATPOWER change table, as a folder's contingencies."""

import pytest

from gridclear.engine.files.check import check_folder
from tests.grids.cases import branch_out, change_table

LINES = "line,from,to,reactance\n1,a,b,0.1\n2,a,b,0.1\n3,b,c,0.1\n"
RATED = "line,from,to,reactance,Outage probability\n1,a,b,0.1,2%\n2,a,b,0.1,\n3,b,c,0.1,0\n"


@pytest.fixture
def listing(market):
    def write(*rows, lines=LINES):
        market.write("buses.csv", "bus\na\nb\nc\n").write("lines.csv", lines)
        if rows:
            market.write("contingencies.csv", "\n".join(["contingency,lines,probability", *rows]))
        return market

    return write


def outages(market):
    return [(each.name, "+".join(each.lines), each.probability) for each in market.setup().contingencies]


def warnings(market):
    return "\n".join(check_folder(market.folder).warnings)


@pytest.mark.parametrize("word", ["every line", "Every-Line", "*"])
def test_every_line_is_the_same_as_listing_them(listing, word):
    listed = listing("1-out,1,0.01", "2-out,2,0.01", "3-out,3,0.01").setup()
    assert listing(f"n-1,{word},0.01").setup() == listed


def test_a_lines_own_row_replaces_it_and_a_double_outage_adds_to_it(listing):
    market = listing("n-1,every line,0.01", "old,2,0.2", "storm,1+2,0.003")
    assert outages(market) == [
        ("old", "2", 0.2),
        ("storm", "1+2", 0.003),
        ("1-out", "1", 0.01),
        ("3-out", "3", 0.01),
    ]


def test_the_column_comes_before_every_line_and_after_a_row(listing):
    assert outages(listing(lines=RATED)) == [("1-out", "1", 0.02)]
    assert outages(listing("n-1,*,0.5", lines=RATED)) == [("1-out", "1", 0.02), ("2-out", "2", 0.5)]
    assert outages(listing("own,1,0.3", lines=RATED)) == [("own", "1", 0.3)]


def test_a_line_that_is_called_so_is_still_that_line(listing):
    assert outages(listing("one,*,0.1", lines=LINES.replace("\n3,", "\n*,"))) == [("one", "*", 0.1)]


@pytest.mark.parametrize(
    ("rows", "lines", "message"),
    [
        (["a,*,0.1", "b,every line,0.2"], LINES, "line 3: lines 'every line' is already in 'a'"),
        (["a,*,0"], LINES, "line 2: probability 0 must be above zero"),
        (["a,*,0.1", "1-out,2,0.1"], LINES, "'1-out' is also the name of the outage of line '1'"),
        (["a,missing.m,0.1"], LINES, "missing.m: cannot be read"),
        ([], RATED.replace("2%", "2"), "lines.csv, line 2: probability 2.0 must be"),
    ],
)
def test_what_is_unclear_is_refused(listing, rows, lines, message):
    assert message in listing(*rows, lines=lines).refusal()


def test_a_pool_takes_neither(listing):
    assert "is not used" in listing(lines=RATED).settings('mechanism = "pool"').refusal()
    assert "is not used" in listing("n-1,*,0.1").refusal()


def test_probabilities_past_one_get_a_warning(listing):
    assert "add up to" not in warnings(listing("n-1,*,0.3"))
    assert "add up to 1.2" in warnings(listing("n-1,*,0.4"))
    assert "add up to" not in warnings(listing().settings('[reliability]\noutages = "independent"'))


def test_a_change_table_gives_its_outages_and_says_what_else_it_holds(listing):
    table = change_table(
        branch_out(1, 1),
        branch_out(2, 1, 0.002),
        "2 0.002 3 2 11 1 0",  # by number
        branch_out(3, 1),
        "4 0.1 CT_TGEN 1 GEN_STATUS CT_REP 0",
        branch_out(5, 3),
        "5 0 CT_TLOAD 0 CT_LOAD_ALL_P CT_REL 1.1",
        branch_out(6, 7),
    )
    market = listing("table,contab.m,0.01", "n-1,*,0.05").write("contab.m", table)
    assert outages(market) == [
        ("label-1", "1", 0.01),
        ("label-2", "1+2", 0.002),
        ("2-out", "2", 0.05),
        ("3-out", "3", 0.05),
    ]
    said = warnings(market)
    for note in ("label '5' is left out", "generators are left out", "not in the grid", "repeat another's"):
        assert note in said
    assert "is not read" not in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            change_table(branch_out(1, 1)),
            "line 4: label 1 has a probability of 0: give one with the row 'table'",
        ),
        (change_table(branch_out(1, 1, 0.1), branch_out(1, 2, 0.2)), "line 5: probability 0.2 differs"),
        (
            change_table(branch_out(1, 1, 0.1)) + "chgtab(:, 2) = 0.5;",
            "line 6: 'chgtab(:, 2) = 0.5;' is code",
        ),
        (change_table("1 0.1 CT_TBRCH 1 BR_STATUS CT_REP"), "has 7 entries, and this has 6"),
        (change_table("1 0.1 CT_TBRCH 1 RATE_A CT_REP 0"), "lists no outage"),
        (change_table(branch_out(1, 8, 0.1)), "names no line of this grid"),
        ("mpc.version = '2';", "is a case, and not a change table"),
    ],
)
def test_a_bad_change_table_is_refused(listing, text, message):
    assert message in listing("table,contab.m,0").write("contab.m", text).refusal()
