"""Outages and bills, judged from the operator's own messages and events."""

from collections import defaultdict

import msgpack
import pytest

from gridclear.engine.model.topics import OPERATOR

LINES = {"ab", "bc", "ac"}


def operator_history(world, receipts, events):
    """Its accepted messages and its events, in the journal's order."""
    history = [event for (party, _), event in sorted(events.items()) if party == OPERATOR]
    for letter in world.gateways[OPERATOR].journalled(receipts):
        if not (receipt := receipts[OPERATOR, letter.id])["rejected"]:
            message = msgpack.unpackb(letter.payload)
            history.append(message | {"type": f"sent {message['type']}", "seq": receipt["seq"]})
    return sorted(history, key=lambda entry: entry["seq"])


def parts(entry):
    units = entry.get("units", ())
    return {*entry.get("lines", ()), *((unit["participant"], unit["unit"]) for unit in units)}


def check_outages(history):
    """Each period clears without what was out at its gate, and is last instructed for what was out in it."""
    out, at_gate, due, planned, cleared, current = set(), {}, {}, {}, set(), None
    for entry in history:
        period = entry.get("period")
        match entry["type"]:
            case "gate" | "sent close":
                at_gate[period] = due[period] = planned[period] = out
            case "outage":
                current, announced = period, parts(entry)
            case "sent outage":
                change = set.difference if entry["restored"] else set.union
                out = change(out, parts(entry))
                assert announced == out, "the state of the grid was misreported"
                due |= {p: change(was, parts(entry)) for p, was in due.items() if p >= current}
            case "result":
                assert set(entry["result"]["flows"]) == LINES - at_gate[period], "it cleared on another grid"
                cleared.add(period)
            case "book":
                sales = {(bid["participant"], bid["bid"]) for bid in entry["bids"] if bid["side"] == "sell"}
                assert not sales & at_gate[period], "a failed unit took part"
            case "remedy":
                planned[period] = parts(entry)
            case "billed":
                for billed in [p for p in cleared if period <= p < entry["end"]]:
                    assert planned[billed] == due.pop(billed), "a period was billed before it was planned"
                    cleared.remove(billed)
    assert all(planned[period] == due[period] for period in cleared), "an outage has no instructions"


def check_bills(history):
    """All that was bought is billed once, and the last delivery report is the one that counts."""
    bought_mwh, billed_mwh, reported_mwh, short_mwh = defaultdict(float), defaultdict(float), {}, 0.0
    buys = set()
    for entry in history:
        match entry["type"]:
            case "book":
                buys |= {
                    (b["period"], b["participant"], b["bid"]) for b in entry["bids"] if b["side"] == "buy"
                }
            case "result":
                for period, name, bid in (buy for buy in buys if buy[0] == entry["period"]):
                    bought_mwh[period, name] += entry["result"]["awards"][name][bid]
            case "sent delivery":
                reported_mwh |= {
                    (entry["period"], r["participant"]): r["delivered"] for r in entry["deliveries"]
                }
            case "billed":
                nets = [money["net"] for money in entry["settlements"].values()]
                assert sum(round(100 * net) for net in [*nets, entry["operator"]]) == 0
                for name, records in entry["records"].items():
                    for record in (each for each in records if each["role"] == "buyer"):
                        billed_mwh[name] += record["contracted_mwh"]
                        short_mwh += record["undelivered_mwh"]
    for name in {name for _, name in bought_mwh} | set(billed_mwh):
        bought = sum(mwh for (_, buyer), mwh in bought_mwh.items() if buyer == name)
        assert billed_mwh[name] == pytest.approx(bought, abs=1e-4), "a purchase was billed twice, or never"
    least_mwh = sum(max(bought_mwh[key] - mwh, 0) for key, mwh in reported_mwh.items())
    most_mwh = sum(mwh for key, mwh in bought_mwh.items() if key not in reported_mwh)
    most_mwh *= any(entry["type"] == "remedy" for entry in history)
    assert least_mwh - 1e-4 <= short_mwh <= least_mwh + most_mwh + 1e-4, "a delivery report was lost"
