"""Sheets as traders lay them out, each with the bids that it means or the reason why it is refused."""

from datetime import UTC, datetime, time
from typing import NamedTuple

from tests.files.test_tables import xlsx

DAY = "2026-01-25"
NINE = f"{DAY} 09:00"
HALF_HOURS = "period_minutes = 30"
NEW_YORK = 'time_zone = "America/New_York"'
BERLIN = 'time_zone = "Europe/Berlin"'


class Sheet(NamedTuple):
    content: str | bytes
    means: list | str  # the bids, or words of the one error
    settings: str = ""
    says: str = ""  # words of a warning


def bid(participant, side, price, mw, at="09:00", day=DAY):
    """`at` is in UTC."""
    return f"{day} {at}", participant, side, price, mw


def files(text):
    return f"[files]\n{text}"


PAIR = [bid("east", "sell", 14, 210), bid("town", "buy", 100, 300)]
STEPS = [bid("east", "sell", 14, 210), bid("east", "sell", 30, 60), bid("town", "buy", 100, 300)]
TWO_HOURS = [PAIR[0], bid("east", "sell", 14, 200, "10:00"), PAIR[1], bid("town", "buy", 100, 290, "10:00")]


def pair(header, when=NINE, sell="sell", buy="buy", more=("", "")):
    return f"{header}\n{when},east,{sell},14,210{more[0]}\n{when},town,{buy},100,300{more[1]}\n"


def timed(header, when):
    return pair(f"{header},Company,Side,Price,MW", when)


def with_column(heading, first, second):
    return pair(f"Start,Company,Side,Price,MW,{heading}", more=(f",{first}", f",{second}"))


def banded(header, east="14,210,30,60", town="100,300,,"):
    return f"Start,Trader,B/S,{header}\n{NINE},east,S,{east}\n{NINE},town,B,{town}\n"


def hourly(header):
    return f"Date,Company,Side,Price,{header}\n{DAY},east,sell,14,210,200\n{DAY},town,buy,100,300,290\n"


def whole_day(heading, day, labels):
    """Each row's MW is its place in the day."""
    rows = (f"{day},{label},east,sell,14,{mw}\n" for mw, label in enumerate(labels, 1))
    return f"Date,{heading},Company,Side,Price,MW\n{''.join(rows)}"


def across(day, headings):
    mws = ",".join(str(mw) for mw, _ in enumerate(headings, 1))
    return f"Date,Company,Side,Price,{','.join(map(str, headings))}\n{day},east,sell,14,{mws}\n"


def in_turn(first_utc, count, minutes=60):
    start = datetime.fromisoformat(f"{first_utc}Z").timestamp()
    times = (datetime.fromtimestamp(start + 60 * minutes * n, UTC) for n in range(count))
    return [(f"{t:%Y-%m-%d %H:%M}", "east", "sell", 14, mw) for mw, t in enumerate(times, 1)]


PLAIN = "period,participant,bid,side,price,quantity"
SIGNED = f"Start,Company,Price,MW\n{NINE},east,14,-210\n{NINE},town,100,300\n"
MIDNIGHT = f"{DAY} 00:00"
SPRING, FALL = "2026-03-08", "2026-11-01"  # in New York
US_SPRING, US_FALL = in_turn(f"{SPRING} 05:00", 23), in_turn(f"{FALL} 04:00", 25)
EU_SPRING, EU_FALL = in_turn("2026-03-28 23:00", 23), in_turn("2026-10-24 22:00", 25)
LATER = range(3, 25)

WORDS = {
    "no id": Sheet(pair("period,participant,side,price,quantity"), PAIR),
    "MW and Company": Sheet(pair("Period,Company,Side,Price,MW"), PAIR),
    "Bid/Offer": Sheet(pair("Start,Trader,Bid/Offer,Price,Volume", sell="Offer", buy="Bid"), PAIR),
    "B/S": Sheet(pair("Delivery Start,Member,B/S,Limit Price,Qty", sell="S", buy="B"), PAIR),
    "Type": Sheet(pair("Timestamp,Name,Type,Price,Amount", sell="Supply", buy="Demand"), PAIR),
    "Direction": Sheet(pair("Datetime,Party,Direction,€/MWh,MWh", sell="ASK", buy="BID"), PAIR),
    "Action": Sheet(pair("Time,Account,Action,Px,Size"), PAIR),
    "snake case": Sheet(pair("datetime_utc,participant_id,buy_sell,price_eur_mwh,volume_mw"), PAIR),
    "camel case": Sheet(pair("DeliveryStart,ParticipantName,BuySell,PricePerMWh,QuantityMW"), PAIR),
    "units with no brackets": Sheet(pair("Start,Bidder,Side,Price $/MWh,Quantity in MW"), PAIR),
    "price_mwh": Sheet(pair("start,bidder,side,price_mwh,qty_mw"), PAIR),
    "Bid Price": Sheet(pair("Start,Company,Side,Bid Price,Bid MW"), PAIR),
    "Offer Price beside a side": Sheet(pair("Start,Company,Side,Offer Price ($/MWh),Offer Quantity"), PAIR),
    "Bid as the price": Sheet(pair("Start,Company,Side,Bid ($/MWh),MW"), PAIR),
    "offers alone": Sheet(f"Start,Generator,Offer Price,Offer MW\n{NINE},east,14,210", PAIR[:1]),
    "sellers alone": Sheet(f"Start,Seller,Price,Available MW\n{NINE},east,14,210", PAIR[:1]),
    "a side known by its cells": Sheet(
        pair("Start,Firm,Curve,Price/MWh,Quantity/MW", sell="Supply", buy="Demand"), PAIR, says="as the side"
    ),
    "trades": Sheet(f"Start,Seller,Buyer,Price,MW\n{NINE},east,town,14,210", "a trade, and not a bid"),
    "a merit order": Sheet(
        f"Start,Unit,Marginal Cost,Capacity (MW)\n{NINE},east,14,210",
        PAIR[:1],
        files('positive_quantity = "sell"'),
        "read 'Capacity (MW)' as the quantity",
    ),
    "semicolons": Sheet(
        "Delivery Day;Hour Ending;Company;Buy/Sell;Price [EUR/MWh];Volume [MW]\n"
        "25.01.2026;10;east;Sell;14,5;1.210",
        [bid("east", "sell", 14.5, 1210)],
    ),
    "tabs": Sheet(timed("Date,HE", f"{DAY},10").replace(",", "\t"), PAIR),
    "mapped": Sheet(
        pair("Datum,Stunde,Firma,Seite,Preis,Menge (MW),Buch", f"{DAY},10", more=(",7", ",8")),
        PAIR,
        files(
            'columns = { Datum = "date", Stunde = "hour ending", Firma = "participant", Seite = "side",'
            ' Preis = "price", Menge = "quantity", Buch = "notes" }'
        ),
    ),
    "mapped the other way round": Sheet(
        pair("Start,Company,Side,Price,Menge"), PAIR, files('columns = { quantity = "Menge" }')
    ),
    "mapped over a usual word": Sheet(
        pair("Start,Trader,Side,Price,MW,Company", more=(",Acme", ",Acme")),
        PAIR,
        '[files.columns]\nTrader = "participant"',
    ),
    "a misspelt option": Sheet(with_column("Availabilty", "0.9", ""), "did you mean 'availability'?"),
    "a misspelt text column": Sheet(with_column("Clas", "", "firm"), "did you mean 'class'?"),
    "swapped letters": Sheet(with_column("Bsu", "north", "south"), "did you mean 'bus'?"),
    "a misspelt usual word": Sheet(pair("Start,Company,Side,Price,Volumne"), "did you mean 'quantity'?"),
    "named like a column": Sheet(with_column("Customer class", "", "firm"), "named like one that is read"),
    "unknown numbers": Sheet(with_column("EFOR", "0.05", ""), 'columns = { "EFOR" = "notes" }'),
    "a name with a unit": Sheet(with_column("Plant MW", "400", ""), "its values may matter"),
    "sides under another word": Sheet(
        pair("Start,Company,Kauf,Price,MW", sell="S", buy="B"), '{ "Kauf" = "side" }'
    ),
    "two quantities": Sheet(with_column("Volume", 5, 6), "'Volume' and 'MW' could each be the quantity"),
    "no word for the quantity": Sheet(pair("Start,Company,Side,Price,Menge"), '{ "Menge" = "quantity" }'),
    "another language": Sheet(
        pair("Zeit,Firma,Seite,Preis,Menge"), "If they have other headings, set columns"
    ),
    "no side": Sheet(f"Start,Company,Bid Price,Bid MW\n{NINE},east,14,210", "column 'side' is missing"),
}

TIMES = {
    "hour ending": Sheet(timed("Date,Hour Ending", "01/25/2026,10"), PAIR),
    "HE as a time": Sheet(timed("Operating Day,HE", f"{DAY},10:00"), PAIR),
    "HE as 1000": Sheet(timed("Date,HE", "20260125,1000"), PAIR),
    "HE10 in its cells": Sheet(timed("Date,Hour", f"{DAY},HE10"), PAIR),
    "Hour (HE)": Sheet(timed("Date,Hour (HE)", f"{DAY},10"), PAIR),
    "start date and time": Sheet(timed("Start Date,Start Time", f"{DAY},09:00"), PAIR),
    "a block under Date and End": Sheet(timed("Date,End", f"{NINE},{DAY} 20:00"), "is not the period that"),
    "hour beginning": Sheet(timed("Date,Hour Beginning", "25-Jan-26,9"), PAIR),
    "date and time": Sheet(timed("Date,Time", f"{DAY},9:00 AM"), PAIR),
    "a range": Sheet(timed("Date,Hour", f"{DAY},09:00-10:00"), PAIR),
    "a range of numbers": Sheet(timed("Date,Period", f"{DAY},09 - 10"), PAIR),
    "from and to": Sheet(timed("Date,From,To", f"{DAY},09:00,10:00"), PAIR),
    "from and to as numbers": Sheet(timed("Date,Start Hour,End Hour", f"{DAY},9,10"), PAIR),
    "start and end": Sheet(timed("Delivery Start,Delivery End", f"{DAY}T09:00:00Z,{DAY}T10:00:00Z"), PAIR),
    "interval ending": Sheet(timed("Interval Ending", f"{DAY} 09:30"), PAIR, HALF_HOURS),
    "settlement period": Sheet(timed("Settlement Date,Settlement Period", f"{DAY},19"), PAIR, HALF_HOURS),
    "a numbered period": Sheet(timed("Date,Period", f"{DAY},10"), PAIR, says="from 1 at midnight"),
    "hour and interval": Sheet(
        timed("Date,Hour Ending,Interval", f"{DAY},10,1"), PAIR, "period_minutes = 15"
    ),
    "year, month and day": Sheet(timed("Year,Month,Day,Period", "2026,1,25,10"), PAIR),
    "a weekday too": Sheet(timed("Day,Date,HE", f"Sunday,{DAY},10"), PAIR),
    "a date under Day": Sheet(timed("Day,HE", f"{DAY},10"), PAIR),
    "traded the day before": Sheet(timed("Trade Date,Delivery Date,HE", f"2026-01-24,{DAY},10"), PAIR),
    "a time of entry too": Sheet(timed("Timestamp,Date,HE", f"2026-01-24 11:02:13,{DAY},10"), PAIR),
    "an hour and its time": Sheet(timed("Date,HE,Start", f"{DAY},10,09:00"), PAIR),
    "the date's order in its heading": Sheet(
        timed("Date (dd/mm/yyyy),HE", "02/01/2026,10"), [("2026-01-02 09:00", *each[1:]) for each in PAIR]
    ),
    "the date in the title": Sheet(
        f"Bids for Sunday 25 January 2026\n{timed('HE', '10')}", PAIR, says="took the date 25 January 2026"
    ),
    "local time": Sheet(timed("Date,Hour Ending (EPT)", f"{DAY},5"), PAIR, NEW_YORK),
    "CET": Sheet(timed("Start (CET)", f"{DAY} 10:00"), PAIR, BERLIN),
    "UTC in a local market": Sheet(timed("Date,Hour Ending (UTC)", f"{DAY},10"), PAIR, BERLIN),
    "hours 1 to 24": Sheet(whole_day("Hour", DAY, range(1, 25)), in_turn(MIDNIGHT, 24), says="runs to 24"),
    "hours 0 to 23": Sheet(whole_day("Hour", DAY, range(24)), in_turn(MIDNIGHT, 24)),
    "times to 24:00": Sheet(whole_day("Time", DAY, [f"{h}:00" for h in range(1, 25)]), in_turn(MIDNIGHT, 24)),
    "96 intervals": Sheet(
        whole_day("Interval", DAY, range(1, 97)), in_turn(MIDNIGHT, 96, 15), "period_minutes = 15"
    ),
    "a bare hour, settled": Sheet(timed("Date,Hour", f"{DAY},10"), PAIR, files('hours = "ending"')),
    "a bare hour": Sheet(timed("Date,Hour", f"{DAY},10"), 'set hours = "ending" or "beginning"'),
    "times that run to 00:00": Sheet(
        whole_day("Time", DAY, [f"{h % 24}:00" for h in range(1, 25)]), 'set hours = "ending"'
    ),
    "hours in half-hours": Sheet(timed("Date,HE", f"{DAY},10"), "but period_minutes is 30", HALF_HOURS),
    "hours' ends in half-hours": Sheet(timed("Date,HE", f"{DAY},10:00"), "gives hours, but", HALF_HOURS),
    "half-hours in hours": Sheet(timed("Date,Half Hour", f"{DAY},19"), "counts periods of 30 minutes"),
    "too many intervals": Sheet(whole_day("Interval", DAY, range(1, 49)), "'25' is not in its day"),
    "hour ending 0": Sheet(timed("Date,HE", f"{DAY},0"), "HE '0' is not in its day"),
    "a date alone": Sheet(timed("Date", DAY), "has no time of day"),
    "an hour alone": Sheet(f"Printed 2026-01-24\n{timed('HE', '10')}", "has hours but no date"),
    "a block of hours": Sheet(timed("Date,From,To", f"{DAY},08:00,20:00"), "is a range of 720 minutes"),
    "an hour against its time": Sheet(timed("Date,HE,Start", f"{DAY},10,10:00"), "is not the period that"),
    "an open date order": Sheet(whole_day("HE", "02/01/2026", range(1, 25)), "date_order"),
    "CET in July": Sheet(timed("Start (CET)", "2026-07-01 10:00"), "the clocks keep CEST then", BERLIN),
}

CLOCK_CHANGES = {
    "23 counted": Sheet(
        whole_day("HE", "2026-03-29", range(1, 24)), EU_SPRING, BERLIN, "counted the 23 hours"
    ),
    "25 counted": Sheet(
        whole_day("Hour", "2026-10-25", range(1, 26)), EU_FALL, BERLIN, "counted the 25 hours"
    ),
    "25 counted from 0": Sheet(whole_day("HB", FALL, range(25)), US_FALL, NEW_YORK),
    "no HE3": Sheet(whole_day("HE", SPRING, [1, 2, *range(4, 25)]), US_SPRING, NEW_YORK),
    "no HB2": Sheet(whole_day("HB", SPRING, [0, 1, *range(3, 24)]), US_SPRING, NEW_YORK),
    "2*": Sheet(whole_day("HE", FALL, [1, 2, "2*", *LATER]), US_FALL, NEW_YORK),
    "02X": Sheet(whole_day("HE", FALL, ["01", "02", "02X", *LATER]), US_FALL, NEW_YORK),
    "3A and 3B": Sheet(whole_day("Hour", "2026-10-25", [1, 2, "3A", "3B", *range(4, 25)]), EU_FALL, BERLIN),
    "HE2 twice": Sheet(whole_day("HE", FALL, [1, 2, 2, *LATER]), US_FALL, NEW_YORK),
    "25 for the repeat": Sheet(whole_day("HE", FALL, [1, 2, 25, *LATER]), US_FALL, NEW_YORK),
    "02:00 twice": Sheet(
        whole_day("Time", "2026-10-25", [f"{h:02}:00" for h in (0, 1, 2, *range(2, 24))]), EU_FALL, BERLIN
    ),
    "a flag for the repeat": Sheet(
        whole_day(
            "Hour Ending,DSTFlag", FALL, ["01:00,N", "02:00,N", "02:00,Y", *(f"{h}:00,N" for h in LATER)]
        ),
        US_FALL,
        NEW_YORK,
    ),
    "50 half-hours": Sheet(
        whole_day("SP", "2026-10-25", range(1, 51)),
        in_turn("2026-10-24 23:00", 50, 30),
        f'{HALF_HOURS}\ntime_zone = "Europe/London"',
    ),
    "25 columns": Sheet(across(FALL, [f"HE{h}" for h in range(1, 26)]), US_FALL, NEW_YORK),
    "a column twice": Sheet(across(FALL, [f"HE{h}" for h in (1, 2, 2, *LATER)]), US_FALL, NEW_YORK),
    "a zero under HE3": Sheet(
        across(SPRING, [f"HE{h}" for h in (1, 2, *range(4, 25))]).replace("\n", ",HE3\n", 1)[:-1] + ",0",
        US_SPRING,
        NEW_YORK,
    ),
    "part of the day, settled": Sheet(
        whole_day("HE", FALL, [10]),
        in_turn(f"{FALL} 14:00", 1),
        NEW_YORK + '\n[files]\nclock_change = "clock"',
    ),
    "part of the day": Sheet(whole_day("HE", FALL, [10]), 'set clock_change = "counted"', NEW_YORK),
    "24 hours on a day of 23": Sheet(whole_day("HE", SPRING, range(1, 25)), "HE '3' never occurs", NEW_YORK),
    "24 hours on a day of 25": Sheet(whole_day("HE", FALL, range(1, 25)), "which has 25 hours", NEW_YORK),
    "25 hours in UTC": Sheet(
        whole_day("HE", FALL, range(1, 26)), "24 periods of 60 minutes in time_zone UTC"
    ),
    "a repeat on another day": Sheet(whole_day("HE", DAY, [2, "2*"]), "occurs only once", NEW_YORK),
}

SPREAD = {
    "HE columns": Sheet(hourly("HE10,HE11"), TWO_HOURS),
    "HE columns with units": Sheet(hourly("HE 10 (MW),HE 11 (MW)"), TWO_HOURS),
    "time columns": Sheet(hourly("09:00,10:00"), TWO_HOURS),
    "range columns": Sheet(hourly("09-10,10-11"), TWO_HOURS),
    "columns 1 to 24": Sheet(across(DAY, range(1, 25)), in_turn(MIDNIGHT, 24)),
    "columns H01 to H24": Sheet(across(DAY, [f"H{h:02}" for h in range(1, 25)]), in_turn(MIDNIGHT, 24)),
    "columns SP1 to SP48": Sheet(
        across(DAY, [f"SP{n}" for n in range(1, 49)]), in_turn(MIDNIGHT, 48, 30), HALF_HOURS
    ),
    "columns 1 to 48": Sheet(across(DAY, range(1, 49)), in_turn(MIDNIGHT, 48, 30), HALF_HOURS),
    "dated columns": Sheet(
        hourly(f"{NINE},{DAY} 10:00").replace(f"\n{DAY},", "\n").removeprefix("Date,"), TWO_HOURS
    ),
    "gaps and a total": Sheet(
        f"Date,Company,Side,Price,HE9,HE10,HE11,Total\n"
        f"{DAY},east,sell,14,-,210,,210\n{DAY},town,buy,100,,300,,300\n"
        "Total,,,,0,510,0,510",
        PAIR,
        says="skipped the column 'Total'",
    ),
    "a price for each hour": Sheet(
        f"Date,Company,Side,HE10 Price,HE10 MW,HE11 Price,HE11 MW\n{DAY},east,sell,14,210,15,200",
        [PAIR[0], bid("east", "sell", 15, 200, "10:00")],
    ),
    "bands": Sheet(banded("Price 1,Volume 1,Price 2,Volume 2"), STEPS),
    "P1 and Q1": Sheet(banded("Q1,P1,Q2,P2", "210,14,60,30", "300,100,0,"), STEPS),
    "MW1": Sheet(banded("Price1,MW1,Price2,MW2"), STEPS),
    "prices, then quantities": Sheet(
        banded("PRICEBAND1,PRICEBAND2,BANDAVAIL1,BANDAVAIL2", "14,30,210,60", "100,,300,"), STEPS
    ),
    "Band 1 Price": Sheet(banded("Band 1 Price ($/MWh),Band 1 MW,Band 2 Price ($/MWh),Band 2 MW"), STEPS),
    "pairs with no numbers": Sheet(banded("Price,MW,Price,MW"), STEPS),
    "pairs through pandas": Sheet(banded("Price,MW,Price.1,MW.1"), STEPS),
    "bands over two rows": Sheet(banded("Band 1,,Band 2,\n,,,Price,MW,Price,MW"), STEPS),
    "a row for each segment": Sheet(
        f"Start,Company,Side,Segment,Price,MW\n{NINE},east,sell,1,14,210\n{NINE},east,sell,2,30,60\n"
        f"{NINE},town,buy,1,100,300",
        STEPS,
    ),
    "headed cumulative": Sheet(banded("Price 1,Cum MW 1,Price 2,Cum MW 2", "14,210,30,270"), STEPS),
    "set cumulative": Sheet(banded("P1,MW1,P2,MW2", "14,210,30,270"), STEPS, files('bands = "cumulative"')),
    "a cumulative demand curve": Sheet(
        f"Start,Company,Side,Price,Cumulative MW\n{NINE},town,buy,20,350\n{NINE},town,buy,100,300",
        [bid("town", "buy", 20, 50), PAIR[1]],
    ),
    "two bands that rise": Sheet(
        banded("P1,MW1,P2,MW2", "14,210,30,270"),
        [PAIR[0], bid("east", "sell", 30, 270), PAIR[1]],
        says="read each band as MW on top",
    ),
    "a column for each side": Sheet(
        f"Start,Company,Price,Buy MW,Sell MW\n{NINE},east,14,,210\n{NINE},town,100,300,", PAIR
    ),
    "bid and offer side by side": Sheet(
        f"Start,Company,Bid Qty,Bid Price,Offer Price,Offer Qty\n{NINE},east,,,14,210\n{NINE},town,300,100,,",
        PAIR,
    ),
    "sides over two rows": Sheet(
        f",,Sell,,Buy,\nStart,Company,Price,MW,Price,MW\n{NINE},east,14,210,,\n{NINE},town,,,100,300", PAIR
    ),
    "three bands that rise": Sheet(
        banded("P1,MW1,P2,MW2,P3,MW3", "14,100,20,150,30,210"), 'set bands = "separate" or "cumulative"'
    ),
    "cumulative bands that fall": Sheet(
        banded("P1,MW1,P2,MW2"), "60.0 is below the 210 MW", files('bands = "cumulative"')
    ),
    "a band with no price": Sheet(
        banded("P1,Q1,P2,Q2", "14,210,,60"), "line 2: P2 is empty, but 'Q2' is not"
    ),
    "a bad cell in a band": Sheet(banded("P1,Q1,P2,Q2", "14,210,30,6o"), "line 2: Q2 '6o' is not a number"),
    "a price with no quantity": Sheet(
        banded("P1,Q1,P2", "14,210,30", "100,300,"), "'P2' has no quantity column"
    ),
    "a minimum over bands": Sheet(banded("P1,Q1,P2,Q2,Min MW", "14,210,30,60,50"), "belongs to one bid"),
    "bare hour columns": Sheet(hourly("10,11"), 'set hours = "ending" or "beginning"'),
    "prices as headings": Sheet(f"Date,HE,Company,20,50\n{DAY},10,east,-10,-60", "column 'price' is missing"),
}

SIGNS_AND_UNITS = {
    "signed, settled": Sheet(SIGNED, PAIR, files('positive_quantity = "buy"')),
    "signed the other way": Sheet(
        SIGNED.replace("-210", "210").replace("300", "(300)"), PAIR, files('positive_quantity = "sell"')
    ),
    "the sign in the heading": Sheet(SIGNED.replace("MW", "MW (+buy/-sell)"), PAIR),
    "the sign in words": Sheet(SIGNED.replace("MW", "Volume (MW; negative = sell)"), PAIR),
    "signs in brackets": Sheet(SIGNED.replace("MW", "Buy (+) / Sell (-) MW"), PAIR),
    "the sign in the title": Sheet(f"Positive = buy, negative = sell\n{SIGNED}", PAIR),
    "a net purchase": Sheet(SIGNED.replace("MW", "Net Purchase (MW)"), PAIR),
    "a dash that is no minus": Sheet(
        f"Start,Company,Price,MW (Band 1 - Sell)\n{NINE},east,14,210".replace("Price", "P1"), PAIR[:1]
    ),
    "a sign beside the side": Sheet(timed("Start", NINE).replace("210", "-210"), PAIR, says="took the minus"),
    "signed": Sheet(SIGNED, "does not say which sign buys"),
    "a title that is no rule": Sheet(f"Bids + offers - draft\n{SIGNED}", "does not say which sign buys"),
    "a stray minus": Sheet(timed("Start", NINE) + f"{NINE},west,sell,9,-5", "line 4: MW -5.0 must be 0"),
    "a minus in a plain table": Sheet(
        f"period,participant,bid,side,price,quantity\n{NINE},east,1,sell,9,5\n{NINE},mill,1,buy,20,-5",
        "line 3: quantity -5.0 must be 0",
    ),
    "MWh in hours": Sheet(pair("Start,Company,Side,Price,Energy (MWh)"), PAIR),
    "MWh beside MW": Sheet(with_column("MWh", 105, 150), PAIR, HALF_HOURS, "skipped the column 'MWh'"),
    "MWh, converted": Sheet(
        pair("Start,Company,Side,Price,MWh").replace("210", "105").replace("300", "150"),
        PAIR,
        f"{HALF_HOURS}\n{files('convert_units = true')}",
    ),
    "kW, converted": Sheet(
        f"Start,Company,Side,Price (€/kWh),kW\n{NINE},east,sell,0.014,210000",
        PAIR[:1],
        files("convert_units = true"),
    ),
    "Volume in half-hours": Sheet(
        pair("Start,Company,Side,Price,Volume"), PAIR, HALF_HOURS, "read the volume as MW"
    ),
    "a column of units": Sheet(with_column("Unit,Currency", "MW,EUR", "MW,EUR"), PAIR),
    "MWh in half-hours": Sheet(pair("Start,Company,Side,Price,MWh"), "a period lasts 30 minutes", HALF_HOURS),
    "Energy in half-hours": Sheet(pair("Start,Company,Side,Price,Energy"), "convert_units", HALF_HOURS),
    "MWh in a row of units": Sheet(
        pair("Start,Company,Side,Price,Qty\n,,,$/MWh,MWh"), "'MWh' is not MW", HALF_HOURS
    ),
    "kW": Sheet(pair("Start,Company,Side,Price,Volume kW"), "To convert it, set convert_units = true"),
    "kW in a column": Sheet(with_column("UoM", "kW", "kW").replace("MW", "Qty"), "unit 'kW'"),
    "kW in the title": Sheet(pair("All volumes in kW\nStart,Company,Side,Price,Volume"), "unit 'kW'"),
    "kW in a footnote": Sheet(pair("Start,Company,Side,Price,Volume") + "* volumes are in kW", "unit 'kW'"),
    "kW through the mapping": Sheet(
        pair("Start,Company,Side,Price,Menge (kW)"), "unit 'kW'", files('columns = { Menge = "quantity" }')
    ),
    "cents": Sheet(
        pair("Start,Company,Side,ct/kWh,MW"), "is not currency per MWh", files("convert_units = true")
    ),
    "two currencies": Sheet(with_column("Currency", "EUR", "USD"), "holds 'EUR', 'USD'"),
}

ASIDES = {
    "pandas' index": Sheet(
        f",period,participant,side,price,quantity\n0,{NINE},east,sell,14.0,210.0\n7,{NINE},town,buy,100.0,300.0",
        PAIR,
        says="skipped the first column",
    ),
    "pandas' index, twice": Sheet(f",Unnamed: 0,{PLAIN}\n0,0,{NINE},east,1,sell,14,210", PAIR[:1]),
    "periods as the index": Sheet(pair(",participant,side,price,quantity"), PAIR),
    "numbered rows": Sheet(f"#,Start,Company,Side,Price,MW\n1,{NINE},east,sell,14,210", PAIR[:1]),
    "notes": Sheet(with_column("Comments", "cancel if wet", ""), PAIR, says="skipped the column 'Comments'"),
    "other text": Sheet(
        with_column("Fuel,Status,Type", "coal,Active,Limit", ",Active,Limit"), PAIR, says="'Fuel'"
    ),
    "company and trader": Sheet(with_column("Trader", "Ann", "Bo"), PAIR, says="skipped the column 'Trader'"),
    "a value column": Sheet(with_column("Value (€)", 2940, 30000), PAIR),
    "a row of units": Sheet(
        pair("Start,Company,Side,Price,Quantity\nyyyy-mm-dd hh:mm,,buy/sell,[€/MWh],[MW]"),
        PAIR,
        says="skipped line 2",
    ),
    "totals": Sheet(timed("Start", NINE) + "TOTAL,,,57,510", PAIR, says="skipped line 4, as totals"),
    "totals under the names": Sheet(timed("Start", NINE) + ",Grand Total,,,510", PAIR),
    "totals with no label": Sheet(timed("Start", NINE) + ",,,,510", PAIR, says="as totals"),
    "a desk's own columns": Sheet(
        with_column("Strategy,Country,Source,Last Modified", f"a,DE,mail,{NINE}", "b,DE,mail,"), PAIR
    ),
    "subtotals": Sheet(
        timed("Start", NINE).replace("210\n", f"210\n{NINE},east Total,,,210\n") + ",Total buy,buy,,300",
        PAIR,
        says="skipped line 3, 5",
    ),
    "a report": Sheet(
        f"Day-ahead bids\nDesk:,Power\n\n{timed('Start', NINE)}\n"
        "Notes:\nPrices exclude VAT\nSource: desk, by phone",
        PAIR,
        says="skipped line 8, 9, 10, as notes",
    ),
    "sections": Sheet(
        timed("Start", NINE).replace("MW\n", "MW\nOffers\n").replace("210\n", "210\n# buyers\n"), PAIR
    ),
    "a company called Total": Sheet(
        timed("Start", NINE).replace("east", "Total SA"), [bid("Total SA", "sell", 14, 210), PAIR[1]]
    ),
    "a workbook": Sheet(
        xlsx(
            cover=[["Read me"]],
            day=[
                ["Day-ahead bids"],
                ["Date", "Time", "Company", "B/S", "Price", "Volume", "Notes"],
                [None, None, None, None, "€/MWh", "MW"],
                [datetime(2026, 1, 25), time(9), "east", "S", 14, 210, "coal"],
                [datetime(2026, 1, 25), time(9), "town", "B", 100, 300],
                ["Total", None, None, None, None, "=SUM(F4:F5)"],
            ],
        ),
        PAIR,
    ),
    "a workbook with times across": Sheet(
        xlsx(
            day=[
                ["Date", "Company", "Side", "Price", time(9), time(10)],
                [datetime(2026, 1, 25), "east", "Sell", 14, 210, 200],
                [datetime(2026, 1, 25), "town", "Buy", 100, 300, 290],
            ]
        ),
        TWO_HOURS,
    ),
    "cancelled rows": Sheet(with_column("Status", "Active", "Cancelled"), "holds 'Cancelled'"),
    "reserve among the bids": Sheet(
        with_column("Product", "Energy", "Spinning reserve"), "'Spinning reserve'"
    ),
    "a heading over old rows": Sheet(
        timed("Start", NINE).replace("210\n", "210\nWithdrawn:\n"), "line 3: is a note"
    ),
    "a column of flags": Sheet(with_column("Include", "Y", "N"), "its values may matter"),
    "Total with no side": Sheet(
        timed("Start", NINE) + f"{NINE},Total,,14,5", "line 4: 'Total' could mark a row"
    ),
    "Total with no price": Sheet(
        SIGNED + f"{NINE},Total,,90", "could be a row of totals", files('positive_quantity = "buy"')
    ),
    "a row behind a #": Sheet(timed("Start", NINE) + f"#{NINE},west,sell,9,5", "starts with #"),
}

BY_HOUR = timed("Date,HE", f"{DAY},10")
PLAIN_PAIR = f"{PLAIN}\n{NINE},east,1,sell,14,210\n{NINE},town,1,buy,100,300\n"
CURVE = f"Start,Company,Side,Price,MW\n{NINE},east,sell,14,210\n{NINE},east,sell,30,270\n"
ROWS = [
    ["Start", "Company", "Side", "Price", "MW"],
    [NINE, "east", "S", 14, 210],
    [NINE, "town", "B", 100, 300],
]

TOTALS = {
    **{
        f"a whole row of {name}": Sheet(f"{BY_HOUR}{DAY},10,{name},buy,{price},300", PAIR, says="as totals")
        for name, price in [("Grand Total", ""), ("Sub-total", 57), ("Total buys", ""), ("town Total", "")]
    },
    **{
        f"{name}, a sum or a company": Sheet(
            f"{BY_HOUR}{DAY},10,{name},buy,{price},300", "could mark a row of"
        )
        for name, price in [("Total", 57), ("Sum", ""), ("All", ""), ("Total town", ""), ("North Total", 57)]
    },
    "a total of hours": Sheet(hourly("HE10,HE11") + f"{DAY},Total demand,buy,,300,290", TWO_HOURS),
    "a total of units": Sheet(with_column("Plant", "coal", "Total"), "line 3: 'Total' could mark"),
    "a total in a plain table": Sheet(
        f"{PLAIN_PAIR}{NINE},Grand Total,1,buy,57,300",
        [*PAIR, bid("Grand Total", "buy", 57, 300)],
        says="read 'Grand Total' on line 4 as a name",
    ),
}

REMARKS = {
    "UTC in the title": Sheet(f"All times are UTC\n{BY_HOUR}", PAIR, NEW_YORK),
    "UTC in a footnote": Sheet(f"{BY_HOUR}All times are UTC", PAIR, NEW_YORK),
    "UTC over hour columns": Sheet(f"Times in GMT\n{hourly('HE10,HE11')}", TWO_HOURS, BERLIN),
    "the market's zone in the title": Sheet(f"CET (UTC+1)\n{timed('Date,HE', f'{DAY},11')}", PAIR, BERLIN),
    "Eastern time": Sheet(f"Eastern Prevailing Time\n{timed('Date,HE', f'{DAY},5')}", PAIR, NEW_YORK),
    **{
        title: Sheet(f"{title}\n{BY_HOUR}", "is not UTC, nor the market's zone")
        for title in ("Bids (CET)", "Time zone,Oslo", "Europe/Berlin", "Timezone: UTC+1", "Hours in UK time")
    },
    "an offset in a heading": Sheet(timed("Start (UTC+1)", NINE), "is not UTC, nor the market's zone"),
    "two zones": Sheet(f"Times in CET\n{BY_HOUR}Times in UTC", "names the time zones 'CET' and 'UTC'"),
    "titles that say nothing": Sheet(
        f"CT offers, WEST DESK\nPrinted 10:32 EST\nFor the period ending 31 March\n{timed('Start', NINE)}",
        PAIR,
        says="header: 'CT offers WEST DESK', 'Printed 10:32 EST', 'For the period ending 31 March'",
    ),
    "a title over a plain table": Sheet(f"In cents; CET\n{PLAIN_PAIR}", PAIR, says="header: 'In cents; CET'"),
    "ends in the title": Sheet(f"Timestamps are interval ending\n{timed('Timestamp', f'{DAY} 10:00')}", PAIR),
    "ends in a row of units": Sheet(
        pair("Date,Time,Company,Side,Price,MW\n,hour ending,,,$/MWh,MW", f"{DAY},10:00"), PAIR
    ),
    "ends against the heading": Sheet(f"Times are hour ending\n{timed('Start', NINE)}", "says its end"),
    "ends under a plain table": Sheet(f"{PLAIN_PAIR}Times are hour ending", "but 'period' is a start"),
    "cumulative in the title": Sheet(f"MW are cumulative\n{CURVE}", 'set bands = "separate" or'),
    "cumulative in the title, settled": Sheet(
        f"MW are cumulative\n{CURVE}", STEPS[:2], files('bands = "cumulative"')
    ),
    **{
        title: Sheet(f"{title}\n{BY_HOUR}", "may scale its numbers")
        for title in ("Prices in cents", "Volumes in '000 MW", "MW x 1000", "Prices in k€")
    },
}

DOUBTS = {
    "HE 1-2": Sheet(whole_day("HE", DAY, ["1-2"]), "HE '1-2' may be a block"),
    "HE7-HE22": Sheet(whole_day("Hour", DAY, ["HE7-HE22"]), "may be a block"),
    "hours 1-2 and 3-4": Sheet(whole_day("Hour", DAY, ["1-2", "3-4"]), "may be a block"),
    "hours 0-1 and 1-2": Sheet(whole_day("Hour", DAY, ["0-1", "1-2"]), in_turn(MIDNIGHT, 2)),
    "columns of blocks": Sheet(hourly("HE1-2,HE3-4"), "may be a block"),
    "Start HE and End HE": Sheet(timed("Date,Start HE,End HE", f"{DAY},7,22"), "bounds a block of hours"),
    "SETTLEMENTDATE": Sheet(timed("SETTLEMENTDATE", f"{DAY} 09:30"), 'set hours = "ending"', HALF_HOURS),
    "SETTLEMENTDATE, settled": Sheet(
        timed("SETTLEMENTDATE", f"{DAY} 09:30"), PAIR, HALF_HOURS + "\n" + files('hours = "ending"')
    ),
    "two signs of currency": Sheet(BY_HOUR.replace(",14", ",€14").replace(",100", ",£100"), "'£', '€'"),
    "a sign against the heading": Sheet(BY_HOUR.replace("Price", "EUR/MWh").replace(",14", ",£14"), "'£'"),
    "two currencies in a plain table": Sheet(
        PLAIN_PAIR.replace(",14", ",€14").replace(",100", ",£100"), PAIR, says="one currency"
    ),
    "Reg Up": Sheet(with_column("Product", "Reg Up", "Reg Up"), "holds 'Reg Up'"),
    "DA beside RT": Sheet(with_column("Book", "DA", "RT"), "holds 'DA', 'RT'"),
    "two versions": Sheet(with_column("Version", 1, 2), "holds '1', '2'"),
    "one version": Sheet(with_column("Version,Market", "2,DA", "2,DA"), PAIR),
    "a status that is not live": Sheet(with_column("Order Status", "Active", "Held"), "holds 'Held'"),
    "buyers under Seller": Sheet(
        f"Start,Seller,Price,MW\n{NINE},east,14,210\nBuyers\n{NINE},town,100,300", "line 3: may give the side"
    ),
    "a tab for each side": Sheet(xlsx(Bids=ROWS[::2], Offers=ROWS[:2]), "sheet 'Offers' may hold bids too"),
    "a mark on every row": Sheet(with_column("Fuel", "x", "x"), PAIR),
    "a mark on some rows": Sheet(with_column("Use", "x", ""), "its values may matter"),
    "numbered blocks": Sheet(with_column("Block", 1, 2), '{ "Block" = "band" }'),
    "blocks as bands": Sheet(with_column("Block", 1, 2), PAIR, files('columns = { Block = "band" }')),
    "prices in a row of their own": Sheet(
        f"Date,Company,Side,Item,HE10\n{DAY},east,sell,MW,210\n{DAY},east,sell,Price,14", "side by side"
    ),
    "the header again": Sheet(
        BY_HOUR.replace("210\n", "210\nDate,HE,Company,Side,Price,MW\n"), PAIR, says="as the header again"
    ),
    "no HE2": Sheet(whole_day("HE", SPRING, [1, *LATER]), "number it one lower", NEW_YORK),
    "INC and DEC": Sheet(pair("Start,Company,Type,Price,MW", sell="INC", buy="DEC"), PAIR),
    "MKT": Sheet(BY_HOUR.replace(",100", ",MKT"), "to buy at any price leave it empty"),
    "a blank for the date above": Sheet(f"{BY_HOUR},10,west,sell,9,5", "fill it in on every row"),
    "half-hour columns": Sheet(
        hourly("SP19").replace(",200", "").replace(",290", ""), PAIR, HALF_HOURS, "each period's column as MW"
    ),
    "a standing bid": Sheet(PLAIN_PAIR.replace(NINE, "*"), "sent by message (docs/desk.md)"),
}

SHEETS = WORDS | TIMES | CLOCK_CHANGES | SPREAD | SIGNS_AND_UNITS | ASIDES | TOTALS | REMARKS | DOUBTS
