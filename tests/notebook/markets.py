"""Small markets as rows, which can be worked by hand."""

HOUR = "2026-01-05T09:00:00Z"


def bid(participant, side, price, quantity, **more):
    row = {"period": HOUR, "participant": participant, "bid": 1, "side": side}
    return row | {"price": price, "quantity": quantity} | more


def three_bids():
    """Wind sells all its 60 MW, and gas the town's other 40 at 30."""
    return [bid("wind", "sell", 10, 60), bid("gas", "sell", 30, 80), bid("town", "buy", 50, 100)]


def two_buses():
    """The line carries 40 MW of the wind at bus 1 to the town at bus 2."""
    return {
        "buses": [{"bus": 1}, {"bus": 2}],
        "lines": [{"line": "tie", "from": 1, "to": 2, "reactance": 0.1, "limit": 40}],
        "bids": [row | {"bus": bus} for row, bus in zip(three_bids(), (1, 2, 2), strict=True)],
    }


def two_that_fail():
    """The loss of either seller curtails the town, at 0.01 each. That of both, 0.0001, is not examined."""
    wind, gas, town = three_bids()
    return [wind | {"availability": 0.99}, gas | {"availability": 0.99}, town]
