"""The words that traders' sheets use for a table's columns and keywords. All are kept `squeezed`."""

import re

from gridclear.engine.files.words import squeezed


def _words(listed: str) -> tuple[str, ...]:
    return tuple(map(squeezed, listed.split(",")))


def _by_word(**listed: str) -> dict[str, str]:
    return {word: meaning for meaning, words in listed.items() for word in _words(f"{meaning}, {words}")}


# A sheet of bids may have these columns as well as those of a bid. They are gone once it is read.
DATE_COLUMNS = ("date", "year", "month", "day")
CLOCK_COLUMNS = ("period", "hour_beginning", "hour_ending", "interval", "hour", "period_end")
SHEET_COLUMNS = (*DATE_COLUMNS, *CLOCK_COLUMNS, "repeated_hour", "band", "currency", "measure", "time_zone")

# Columns take their headings in this order, and each takes the earliest of its words that the sheet has.
_COLUMN_WORDS = {
    "date": """delivery date, delivery day, operating date, operating day, opr date, opr dt, flow date,
        market date, market day, settlement date, trading date, trading day, trade date, bid date,
        offer date""",
    "period": """period start, delivery start, interval start, start, start time, start date time, starts,
        start date, time from, from, begin, interval beginning, period beginning, datetime beginning,
        delivery from, valid from""",
    "hour_beginning": """hb, hour begin, hour starting, hour start, start hour, from hour, hour from,
        hour 0-23, hour (hb), hour beginning (hb)""",
    "hour_ending": """he, hour end, hr ending, hr end, ending hour, end hour, to hour, hour to, hour 1-24,
        hour (he), hour ending (he)""",
    "interval": """delivery interval, trading interval, settlement interval, dispatch interval,
        interval number, interval no, settlement period, trading period, delivery period, period number,
        period no, period id, sp, isp, mtu, ptu, slot, time slot, time block, half hour, hh, quarter hour,
        qh, quarter""",
    "hour": """hr, hours, delivery hour, operating hour, trading hour, trade hour, opr hr, hour of day,
        time, delivery time, date time, delivery, snapshot, timestamp, interval date time""",
    "period_end": """delivery end, interval end, interval ending, period ending, time ending,
        datetime ending, end, end time, end date time, ends, end date, time to, to, until, delivery to,
        valid to""",
    "repeated_hour": "repeated hour flag, dst flag",
    "side": """buy/sell, sell/buy, b/s, s/b, bid/offer, offer/bid, bid/ask, b/o, buy or sell, bid or offer,
        supply/demand, purchase/sale, order side, direction, bid type, offer type, order type, trade type,
        transaction type, transaction, type, action, role, kind""",
    "action": "service, reserve type, up/down, direction, reserve, product, bid type, offer type, type, kind",
    "price": """p, px, prc, limit price, energy price, unit price, order price, price band, marginal cost,
        limit, cost, rate""",
    "quantity": """mw, qty, volume, vol, q, quant, power, size, order quantity, order volume, net mw,
        net quantity, net volume, net position, signed quantity, signed volume, band avail, energy, amount,
        position, net, max, max quantity, pmax, megawatts, offered, available, output, total""",
    "participant": """participant name, participant id, market participant, company, company name, party,
        owner, member, entity, organisation, organization, bidder, seller, buyer, supplier, customer,
        client, trader, trader name, trader id, agent, qse, account, portfolio, firm, name, generator,
        plant, resource, asset""",
    "unit": """unit name, unit id, generating unit, generator, generator name, generator id, gen, plant,
        plant name, power plant, station, resource, resource name, resource id, asset, asset name, asset id,
        duid, bmu, bm unit, facility, site""",
    "bid": """bid id, offer id, order id, bid no, offer no, order no, bid number, offer number,
        order number, bid ref, order ref, bid name, id, ref, reference, order, trade id, deal id""",
    "band": "band no, band number, step, step no, segment, segment no, tranche, tier, lamination",
    "line": "line name, line id, branch, branch name, branch id, circuit",
    "contingency": "contingency name, contingency id, outage, event",
    "bus": """bus name, bus id, bus no, bus number, node, node name, node id, pnode, pricing node, busbar,
        settlement point, delivery point, connection point, substation, location, zone, bidding zone,
        price area, bidding area, delivery area, area, region, hub""",
    "from": "from node, from zone, bus from, node from, f bus, bus 0, source",
    "to": "to node, to zone, bus to, node to, t bus, sink",
    "lines": "line, lines out, branch, branches",
    "class": "class name, service class, reliability class, availability class",
    "availability": "avail",
    "capacity": "mw, installed capacity, nameplate, nameplate capacity, max capacity, max, pmax, p nom, size",
    "min_quantity": "min, minimum, min qty, min volume, minimum quantity, minimum volume, pmin",
    "start_cost": "startup cost",
    "fixed_cost": "no load cost",
    "reactance": "x",
    "resistance": "r",
    "limit": "rating, line limit, flow limit, thermal limit, normal rating, rate a, capacity, max flow, mw",
    "emergency_limit": "emergency rating, rate c",
    "probability": "prob, outage probability, likelihood",
    "currency": "ccy, price unit, price units",
    "measure": "uom, unit of measure, units, quantity unit, volume unit",
    "time_zone": "tz",
}
COLUMN_WORDS = {column: _words(listed) for column, listed in _COLUMN_WORDS.items()}
OWN_NAME_WORDS = _words("name, id")  # in a table of lines, these head the column `line`

# Headings of what is for people. Sums are here, as a column of numbers is skipped only by name.
NOTE_WORDS = _words(
    """notes, note, comment, comments, remark, remarks, memo, description, details, info, reason, text,
    skip, ignore, unnamed: 0, unnamed: 0.1, level_0, index, row, row no, no, nr, sr no, s no, total, sum,
    daily total, average, value, total value, notional, revenue, amount, cost, total cost, heat rate,
    voltage, kv, length, latitude, longitude, lat, lon, phone, version, week, weekday, day of week,
    trade date, bid date, offer date, timestamp, created, created at, updated, updated at, last updated,
    modified, submitted, submitted at, submission time, entered, entered at"""
)

NOTE_ENDINGS = _words("notes, note, comments, comment, remarks, by, modified, updated, created, submitted")

SIDE_WORDS = _by_word(
    buy="b, d, bid, bids, buyer, buying, purchase, demand, load, consumption, consumer",
    sell="s, o, offer, offers, ask, seller, selling, sale, supply, generation, generator, gen, producer",
)
ACTION_WORDS = _by_word(
    reserve_up="up, upward, raise, up reserve, upward reserve",
    reserve_down="down, downward, lower, down reserve, downward reserve",
    shed="load shed, shed load, load shedding, shedding",
)
# In a heading, `Inc` is more likely incremental, and `Dec` a month.
KEYWORD_WORDS = {"side": SIDE_WORDS | {"inc": "sell", "dec": "buy"}, "action": ACTION_WORDS}

# What stands before an hour's number, as in HE10.
HOUR_PREFIXES = _by_word(
    hour_ending="he, hr ending",
    hour_beginning="hb, hour starting",
    hour="h, hr",
    interval="period, sp, isp, hh, qh",
)
INTERVAL_MINUTES = {"halfhour": 30, "hh": 30, "quarterhour": 15, "qh": 15, "quarter": 15}

# Australia's market operator gives each interval's end under these. Others give its start.
END_OR_START_HEADINGS = _words("settlement date, interval date time")

# A line or a tab with one of these in its name holds the bids of one side.
NAMES_A_SIDE = re.compile(
    r"(?<![a-z])(?:buy(?:er|ing)?|sell(?:er|ing)?|bid|offer|ask|purchase|sale|demand|supply|supplier|load"
    r"|generation|generator|producer|consumer)s?(?![a-z])",
    re.IGNORECASE,
)

# Words that change what their row means, so that a column or a note which holds one is not skipped.
TELLING = re.compile(
    r"\b(?:cancel\w*|withdrawn?|deleted?|inactive|void|rejected|expired|superseded|replaced|block"
    r"|fill or kill|all or no\w+|indivisible|cumulative|do not (?:use|submit|send)|reserves?|regulation"
    r"|draft|pulled|cxl\w*|canx|reg[ _-]?(?:up|down|dn)|(?:non-?)?spin(?:ning)?|[am]frr"
    r"|fcr|fcas|ancillary)\b",
    re.IGNORECASE,
)
