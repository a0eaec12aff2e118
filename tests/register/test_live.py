import json

from tests.live.processes import gridclear, wait_for
from tests.market.builders import bid, faults, hour, pack

HEADER = "participant,unit,capacity\n"


def test_a_running_market_follows_its_register(serve, plain):
    engine = serve()
    register = engine.state.parent / "market" / "units.csv"
    east, town, operator = (plain(engine, topic) for topic in ("out/east", "out/town", "operator/events"))

    def logged(words):
        wait_for(lambda: words in engine.log.read_text())

    rows = [bid("1", quantity=60, unit="u"), bid("2", quantity=40, unit="u"), bid("3", unit="phantom")]
    assert east.ask("in/east", pack("bids", "a", bids=rows))["accepted"] == 3
    register.write_text(f"{HEADER}East,u,100\n")
    assert east.until("withdrawn")[-1]["bids"] == ["3"]

    register.write_text(HEADER)
    logged("lists no unit")
    register.unlink()
    logged("has lost its units table")
    assert faults(east.ask("in/east", pack("bids", "b", bids=rows[2:]))) == [(0, "unit")]

    register.write_text(f"{HEADER}East,u,70\n")
    withdrawn = east.until("withdrawn")[-1]
    assert withdrawn["bids"] == ["2"] and "capacity of 70" in withdrawn["reasons"][0]
    town.ask("in/town", pack("bids", "a", bids=[bid("1", "buy", 90, 500)]))
    operator.ask("operator/in", pack("close", "c", period=hour(0)))
    assert east.until("statement")[-1]["awards"] == {"1": 60}
    engine.stop()
    assert json.loads(gridclear("replay", engine.state, "--json").stdout)["awards"]["east"] == {"1": 60}
