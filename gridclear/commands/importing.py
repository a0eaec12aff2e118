"""`gridclear import`: a market folder from another format."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.terminal import printable

if TYPE_CHECKING:
    from engine.files.writing import Imported

Out = Annotated[Path, typer.Argument(metavar="OUT", help="The market folder to write: new or empty.")]


def register(app: typer.Typer) -> None:
    formats = typer.Typer(no_args_is_help=True, help="Write a market folder from another format.")
    formats.command("omie")(omie)
    formats.command("rts-gmlc")(rts_gmlc)
    app.add_typer(formats, name="import")


def omie(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="A curva_pbc_uof or curva_pbc file.")],
    out: Out,
    matched: Annotated[bool, typer.Option("--matched", help="Take matched rows, not offered ones.")] = False,
    zone: Annotated[str | None, typer.Option(help="Keep one zone (ES or PT), and coupled periods.")] = None,
) -> None:
    """The bid curves of the Iberian day-ahead market, with each unit a participant."""
    from engine.files.omie import import_omie

    report(import_omie(source, out, matched=matched, zone=zone), out)


def rts_gmlc(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="The folder that holds SourceData.")],
    out: Out,
    day: Annotated[datetime, typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The day.")],
    load_price: Annotated[float, typer.Option(help="What load bids, per MWh.")] = 1000.0,
) -> None:
    """One day of the RTS-GMLC test system, with its outage rates."""
    from engine.files.rts_gmlc import import_rts_gmlc

    report(import_rts_gmlc(source, out, day.date(), load_price=load_price), out)


def report(imported: "Imported", out: Path) -> None:
    counts = (
        f"{imported.bids:,} bids from {imported.participants:,} participants in {imported.periods:,} periods"
    )
    typer.echo(f"wrote {printable(out)}: {counts}")
    for note in imported.notes:
        typer.echo(f"note: {printable(note)}")
