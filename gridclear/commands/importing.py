"""`gridclear import`: a market folder from another format."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from gridclear.commands.options import OptionSet
from gridclear.engine.model.errors import InputError
from gridclear.terminal.progress import Bar
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    from gridclear.engine.files.import_terms import ImportTerms
    from gridclear.engine.files.writing import Imported

Out = Annotated[Path, typer.Argument(metavar="OUT", help="The market folder to write: new or empty.")]

# Formats that must be converted first, with the suffix of their files.
NOT_READ = {
    **dict.fromkeys(("psse", "pss-e", "raw"), ".raw"),
    **dict.fromkeys(("cgmes", "cim"), ".xml"),
    **dict.fromkeys(("powsybl", "iidm", "xiidm"), ".xiidm"),
    "rawx": ".rawx",
    "pslf": ".epc",
    "powerworld": ".pwb",
    "powerfactory": ".pfd",
    "ucte": ".uct",
    "opendss": ".dss",
    "cdf": ".cdf",
}


@dataclass(frozen=True)
class MarketOptions(OptionSet):
    """What a market needs to know, and a grid's file does not say."""

    mechanism: Annotated[
        Literal["pool", "joint", "traced"], typer.Option(help="joint and traced add reserve and outages.")
    ] = "pool"
    line_outage: Annotated[
        float | None, typer.Option(help="The probability that each line is out, such as 0.0001.")
    ] = None
    unit_outage: Annotated[float | None, typer.Option(help="The probability that each generator is out.")] = (
        None
    )
    load_price: Annotated[
        float | None, typer.Option(help="What a MWh of load is worth. Default: 10,000.")
    ] = None
    hold_price: Annotated[
        float | None, typer.Option(help="In joint, what reserve asks per MW held. Default: 0.")
    ] = None

    def terms(self) -> "ImportTerms":
        from gridclear.engine.files.import_terms import ImportTerms

        return ImportTerms(**asdict(self))


def matpower(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A MATPOWER case (.m or .mat).")],
    out: Out,
    market: MarketOptions,
    susceptance: Annotated[
        Literal["matpower", "pglib"], typer.Option(help="Whose DC model of a branch to use.")
    ] = "matpower",
    contingencies: Annotated[
        Path | None, typer.Option(help="A change table (.m) of outages, in place of every line.")
    ] = None,
) -> None:
    """A MATPOWER case's grid, generators and loads."""
    from gridclear.engine.files.matpower_market import import_matpower

    report(lambda: import_matpower(source, out, susceptance, market.terms(), contingencies), out)


def nem(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="An SQLite file of AEMO's tables.")],
    out: Out,
    interval: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%dT%H:%M"], help="The interval's end, if the file holds several."),
    ] = None,
) -> None:
    """One five-minute interval of Australia's market, as a regional auction."""
    from gridclear.engine.files.nem import import_nem

    report(lambda: import_nem(source, out, interval_end=interval), out)


def omie(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A curva_pbc_uof or curva_pbc file.")],
    out: Out,
    matched: Annotated[bool, typer.Option("--matched", help="Take matched rows, not offered ones.")] = False,
    zone: Annotated[str | None, typer.Option(help="Keep one zone (ES or PT), and coupled periods.")] = None,
) -> None:
    """The bid curves of the Iberian day-ahead market, with each unit a participant."""
    from gridclear.engine.files.omie import import_omie

    report(lambda: import_omie(source, out, matched=matched, zone=zone), out)


def omie_orders(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The folder of one day's files.")],
    out: Out,
    zones: Annotated[Path | None, typer.Option(help="A table of unit and zone (ES or PT).")] = None,
) -> None:
    """One day of the Iberian order book, with its blocks and complex orders."""
    from gridclear.engine.files.omie_orders import import_omie_orders

    report(lambda: import_omie_orders(source, out, zones=zones), out)


def pandapower(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A network saved with to_json.")],
    out: Out,
    market: MarketOptions,
) -> None:
    """A pandapower network's grid, generators and loads."""
    from gridclear.engine.files.pandapower_market import import_pandapower

    report(lambda: import_pandapower(source, out, market.terms()), out)


def pglib_uc(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="An instance's JSON file.")],
    out: Out,
    day: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Its first day.")
    ] = None,
) -> None:
    """An instance of the PGLib-UC benchmark for unit commitment."""
    from gridclear.engine.files.pglib_uc import import_pglib_uc

    report(lambda: import_pglib_uc(source, out, day=day and day.date()), out)


def pypsa(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A network's CSV folder, or .nc file.")],
    out: Out,
    market: MarketOptions,
    day: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="Keep only this day.")
    ] = None,
) -> None:
    """A PyPSA network's grid, generators and loads, with a period for each snapshot."""
    from gridclear.engine.files.pypsa_market import import_pypsa

    report(lambda: import_pypsa(source, out, market.terms(), day and day.date()), out)


def rts_gmlc(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The folder that holds SourceData.")],
    out: Out,
    day: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The day.")],
    load_price: Annotated[float, typer.Option(help="What load bids, per MWh.")] = 1000.0,
) -> None:
    """One day of the RTS-GMLC test system, with its outage rates."""
    from gridclear.engine.files.rts_gmlc import import_rts_gmlc

    report(lambda: import_rts_gmlc(source, out, day.date(), load_price=load_price), out)


def not_read(context: typer.Context) -> None:
    """Say how to convert this format."""
    from gridclear.engine.files.grid_formats import conversion_advice

    raise InputError(conversion_advice(NOT_READ[str(context.info_name)]))


def report(run: Callable[[], "Imported"], out: Path) -> None:
    with Bar("importing"):
        imported = run()
    bids = f"{imported.bids:,} bids from {imported.participants:,} participants"
    typer.echo(f"wrote {printable(out)}: {bids} in {imported.periods:,} periods")
    for note in imported.notes:
        typer.echo(f"note: {printable(note)}")
