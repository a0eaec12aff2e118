"""One dispatch interval of Australia's National Electricity Market, as a regional market."""

from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

from gridclear.engine.files.mms import STAMP, Database, MmsRow
from gridclear.engine.files.problems import refusal
from gridclear.engine.files.writing import Imported, Setting, write_market
from gridclear.engine.model.bids import Bid, Side
from gridclear.engine.model.grid import Bus, Line

MARKET_TIME = timezone(timedelta(hours=10))  # all year
PERIOD = timedelta(minutes=5)
_TRADING_DAY_START = timedelta(hours=4)
_SIDES: dict[str, Side] = {"GENERATOR": "sell", "LOAD": "buy"}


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
        prices = database.index("BIDDAYOFFER_D", "DUID", BIDTYPE="ENERGY", SETTLEMENTDATE=day)
        states = database.index("DISPATCHLOAD", "DUID", SETTLEMENTDATE=self._stamp)
        details = database.index("DUDETAILSUMMARY", "DUID", self._is_current)
        volumes = database.index("BIDPEROFFER_D", "DUID", BIDTYPE="ENERGY", INTERVAL_DATETIME=self._stamp)
        if not volumes:
            raise refusal(database.path, None, "holds no energy bid for this interval in BIDPEROFFER_D")
        for unit, bands in volumes.items():
            yield from self._unit_bids(unit, bands, prices[unit], states[unit], details[unit])

    def _is_current(self, row: MmsRow) -> bool:
        return row.time("START_DATE") < self.end <= row.time("END_DATE")

    def _unit_bids(
        self, unit: str, bands: MmsRow, prices: MmsRow, state: MmsRow, detail: MmsRow
    ) -> Iterator[Bid]:
        if (kind := detail.text("DISPATCHTYPE")) not in _SIDES:
            raise detail.refusal("DISPATCHTYPE", "is not GENERATOR or LOAD")
        loss_factor = detail.number("TRANSMISSIONLOSSFACTOR") * detail.number("DISTRIBUTIONLOSSFACTOR")
        if loss_factor <= 0:
            raise detail.refusal("TRANSMISSIONLOSSFACTOR", "times the distribution factor must be above zero")
        left_mw = state.number("AVAILABILITY")
        for band in range(1, 11):
            if (band_mw := bands.number(f"BANDAVAIL{band}")) < 0:
                raise bands.refusal(f"BANDAVAIL{band}", "is negative")
            if (mw := round(min(band_mw, left_mw), 6)) > 0:
                left_mw -= mw
                price = round(prices.number(f"PRICEBAND{band}") / loss_factor, 6)
                yield Bid(
                    *(self._period, unit, str(band), _SIDES[kind], price, mw, detail.text("REGIONID")),
                    unit=unit,
                    ramp_up_mw=state.number("RAMPUPRATE"),
                    ramp_down_mw=state.number("RAMPDOWNRATE"),
                    initial_mw=state.number("INITIALMW"),
                )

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
