"""`gridclear check`: every problem of a market folder, at once."""

from collections.abc import Iterable

import typer

from gridclear.commands.options import MarketFolder
from gridclear.terminal.progress import Bar
from gridclear.terminal.text import printable


def check(folder: MarketFolder) -> None:
    """List every problem of a market folder. Errors give exit status 2, and warnings alone give 0."""
    from gridclear.engine.files.check import check_folder

    with Bar("checking"):
        findings = check_folder(folder)
    errors = [line for error in findings.errors for line in error.split("\n")]
    for error in errors:
        typer.echo(f"error: {printable(error)}", err=True)
    print_warnings(findings.warnings)
    if not errors:
        typer.echo(", ".join(f"{what}: {count:,}" for what, count in findings.counts.items()))
    typer.echo(f"errors: {len(errors):,}, warnings: {len(findings.warnings):,}")
    raise typer.Exit(2 if errors else 0)


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {printable(warning)}", err=True)
