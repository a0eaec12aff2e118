"""One dispatch interval of Australia's National Electricity Market, as a regional market."""

from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone
from functools import partial
from pathlib import Path
from typing import get_args

from gridclear.engine.files.mms import STAMP, Database, MmsRow
from gridclear.engine.files.nem_units import is_bidirectional, is_for_side, unit_bids
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid, Side
from gridclear.engine.model.grid import Bus, Line

MARKET_TIME = timezone(timedelta(hours=10))  # all year
PERIOD = timedelta(minutes=5)
_TRADING_DAY_START = timedelta(hours=4)


def import_nem(source: Path, out: Path, *, interval_end: datetime | None = None) -> Imported:
    with closing(Database(source)) as database:
        interval = _Interval(database, interval_end or _only_interval(database))
        bids = [*interval.demand(), *interval.bids()]
        lines = list(interval.links())
    settings: dict[str, Setting] = {"name": "nem", "mechanism": "regional", "period_minutes": 5}
    notes = [
        f"AEMO's dispatch interval that ends at {interval.end:%Y-%m-%d %H:%M}, market time (UTC+10).",
        "Left out: frequency reserves, network and other generic constraints, and fast-start profiles.",
        "Each link is regulated, with its exact loss formula at this interval's demand.",
        *interval.notes,
    ]
    buses = [Bus(name) for name in interval.regions]
    return write_market(out, settings, {"buses": buses, "lines": lines, "bids": bids}, notes)


def _only_interval(database: Database) -> datetime:
    ends = sorted({row.time("SETTLEMENTDATE") for row in database.rows("DISPATCHREGIONSUM")})
    if not ends:
        raise refusal(database.path, None, "holds no interval in DISPATCHREGIONSUM")
    if len(ends) > 1:
        span = f"{ends[0]:%Y-%m-%dT%H:%M} to {ends[-1]:%Y-%m-%dT%H:%M}"
        cause = f"holds {len(ends):,} intervals, {span}: choose one with --interval"
        raise refusal(database.path, None, cause)
    return ends[0]


class _Interval:
    def __init__(self, database: Database, end: datetime) -> None:
        self._database, self.end = database, end
        self._stamp = end.strftime(STAMP)
        self._period = (end - PERIOD).replace(tzinfo=MARKET_TIME).astimezone(UTC)
        self.regions = database.index("DISPATCHREGIONSUM", "REGIONID", SETTLEMENTDATE=self._stamp)
        if not self.regions:
            raise refusal(database.path, None, f"holds no interval that ends at {end:%Y-%m-%dT%H:%M}")
        self.notes: list[str] = []

    def demand(self) -> Iterator[Bid]:
        for region, row in self.regions.items():
            name = f"demand {region}"
            if (mw := row.number("TOTALDEMAND")) > 0:
                yield Bid(self._period, name, "1", "buy", None, mw, region)
            elif mw < 0:  # Rooftop solar can exceed a region's load, and must then be taken.
                yield Bid(self._period, name, "1", "sell", 0.0, -mw, region, min_quantity_mw=-mw)

    def bids(self) -> Iterator[Bid]:
        database = self._database
        day = (self.end - PERIOD - _TRADING_DAY_START).replace(hour=0, minute=0).strftime(STAMP)
        states = database.index("DISPATCHLOAD", "DUID", SETTLEMENTDATE=self._stamp)
        details = database.index("DUDETAILSUMMARY", "DUID", self._is_current)
        found = []
        for side in get_args(Side):
            keep = partial(is_for_side, details, side)
            prices = database.index("BIDDAYOFFER_D", "DUID", keep, BIDTYPE="ENERGY", SETTLEMENTDATE=day)
            volumes = database.index(
                "BIDPEROFFER_D", "DUID", keep, BIDTYPE="ENERGY", INTERVAL_DATETIME=self._stamp
            )
            found += [(unit, side, bands, prices[unit]) for unit, bands in volumes.items()]
        if not found:
            raise refusal(database.path, None, "holds no energy bid for this interval in BIDPEROFFER_D")
        for unit, side, bands, day_offer in sorted(found, key=lambda each: each[0]):
            yield from unit_bids(self._period, side, bands, day_offer, states[unit], details[unit])
        if count := len({unit for unit, *_ in found if is_bidirectional(details[unit])}):
            self.notes.append(
                f"Bidirectional units both sell and buy, with no limit on stored energy: {count}."
            )

    def _is_current(self, row: MmsRow) -> bool:
        return row.time("START_DATE") < self.end <= row.time("END_DATE")

    def links(self) -> Iterator[Line]:
        for name, link in self._database.index("INTERCONNECTOR", "INTERCONNECTORID").items():
            ends = link.text("REGIONFROM"), link.text("REGIONTO")
            if not set(ends) <= set(self.regions):
                route = " to ".join(ends)
                self.notes.append(f"Link {name} is left out: {route} does not join two of the regions.")
                continue
            model, linear = self._loss_model(name)
            yield Line(
                name,
                *ends,
                limit_mw=model.number("EXPORTLIMIT"),
                reverse_limit_mw=model.number("IMPORTLIMIT"),
                loss_linear=linear,
                reverse_loss_linear=-linear,
                loss_quadratic=model.number("LOSSFLOWCOEFFICIENT") / 2,
                loss_share=model.number("FROMREGIONLOSSSHARE"),
            )

    def _loss_model(self, link: str) -> tuple[MmsRow, float]:
        """The version in force, and its linear term, which moves with the regions' demand."""
        versions = self._database.rows("INTERCONNECTORCONSTRAINT", INTERCONNECTORID=link)
        in_force = [row for row in versions if row.time("EFFECTIVEDATE") < self.end]
        if not in_force:
            cause = f"INTERCONNECTORCONSTRAINT has no row in force for {link!r}"
            raise refusal(self._database.path, None, cause)
        model = max(in_force, key=_version)
        linear = model.number("LOSSCONSTANT") - 1
        for row in self._database.rows("LOSSFACTORMODEL", INTERCONNECTORID=link):
            if _version(row) == _version(model):
                region = self.regions[row.text("REGIONID")]
                demand_mw = region.number("INITIALSUPPLY") + region.number("DEMANDFORECAST")
                linear += row.number("DEMANDCOEFFICIENT") * demand_mw
        return model, round(linear, 12)


def _version(row: MmsRow) -> tuple[datetime, float]:
    return row.time("EFFECTIVEDATE"), row.number("VERSIONNO")
