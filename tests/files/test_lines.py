import pytest

from gridclear.engine.files.check import check_folder

HEADER = "line,from,to,reactance,limit,reverse_limit,loss_linear,resistance"


def with_line(market, cells, mechanism="pool"):
    market.settings(f'mechanism = "{mechanism}"').write("buses.csv", "bus\na\nb")
    return market.write("lines.csv", f"{HEADER}\nab,a,b,{cells}")


@pytest.mark.parametrize(
    ("cells", "flow_range_mw"),
    [("DC,30,0,0.1,", (0, 30)), ("dc,30,-5,,", (5, 30)), ("0.1,-5,30,,", (-30, -5))],
)
def test_a_line_has_its_own_range(market, cells, flow_range_mw):
    (line,) = with_line(market, cells).setup().grid.lines
    assert line.flow_range_mw == flow_range_mw
    assert not any("island" in warning for warning in check_folder(market.folder).warnings)


@pytest.mark.parametrize(
    ("cells", "mechanism", "words"),
    [
        ("0,30,,,", "pool", "reactance 0.0 leaves the flow"),
        (",30,,,", "pool", "reactance 0.0 leaves the flow"),
        ("dc,30,,0.1,", "pool", "loss_linear 0.1 needs a one-way line"),
        ("0.1,30,0,0.1,", "pool", "loss_linear 0.1 belongs on a DC line"),
        ("dc,30,,,0.01", "pool", "resistance 0.01 needs a reactance"),
        ("0.1,30,-40,,", "traced", "allow no flow"),
        ("0.1,-30,,,", "traced", "limit -30.0 must be from 0"),
        ("dc,30,,,", "traced", "reactance 'dc' is not used by the traced mechanism"),
        (",30,-5,,", "regional", "reverse_limit -5.0 must be from 0"),
    ],
)
def test_a_line_that_could_be_misread_is_refused(market, cells, mechanism, words):
    assert words in with_line(market, cells, mechanism).refusal()


def test_a_pool_needs_the_reactance_column(market):
    with_line(market, "").write("lines.csv", "line,from,to\nab,a,b")
    assert "column 'reactance' is missing" in market.refusal()
