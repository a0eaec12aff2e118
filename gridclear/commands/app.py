"""All the subcommands. Each imports what it needs as it runs, so `--help` is quick."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Annotated, NamedTuple

import typer

from gridclear.commands import (
    access,
    check,
    clear,
    console,
    control,
    demo,
    export,
    gateway,
    heads,
    importing,
    invoice,
    replay,
    report,
    schema,
    serve,
    strategy,
    study,
    watch,
)
from gridclear.commands.options import with_option_sets
from gridclear.engine.model.revisions import LATEST_REVISION
from gridclear.sqlite_version import check_sqlite

Command = Callable[..., None]


class Group(NamedTuple):
    name: str
    help: str
    commands: Sequence[Command]


_IMPORT = Group(
    "import",
    "Write a market folder from another format.",
    [
        *(importing.matpower, importing.pandapower, importing.pypsa),
        *(importing.nem, importing.omie, importing.omie_orders, importing.pglib_uc, importing.rts_gmlc),
    ],
)
_PARTICIPANT = Group(
    "participant",
    "Add or remove a participant, or set its credit limit.",
    [access.participant_add, access.participant_limit, access.participant_remove],
)
_LOGIN = Group(
    "login",
    "Logins for staff, and for agents of several participants.",
    [access.login_add, access.login_remove, access.login_renew, access.login_list],
)
_STRATEGY = Group(
    "strategy",
    "Choose bids, on a market folder or in a running market.",
    [strategy.best_bid, strategy.equilibrium, strategy.learn, strategy.crossover],
)
_STUDY = Group(
    "study",
    "Learn from the days in a journal.",
    [study.adequacy, study.market_power, study.sensitivity, study.reach, study.what_if, study.expansion],
)
_BY_USER: dict[str, list[Command | Group]] = {
    "For everyone": [demo.demo, check.check, clear.clear, watch.watch, _IMPORT],
    "For participants": [gateway.gateway, heads.heads, schema.schema, _STRATEGY],
    "For operators": [
        *(access.init, serve.serve, console.console, control.close, control.contingencies),
        *(control.outage, control.delivery, control.bill, invoice.invoice, control.confirm_clock),
        *(access.certificate, replay.backup, replay.feed, _PARTICIPANT, _LOGIN),
    ],
    "For auditors and analysts": [replay.replay, report.explain, report.report, export.export, _STUDY],
}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gridclear {version('gridclear')} (revision {LATEST_REVISION} of the rules)")
        raise typer.Exit


def _gridclear(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the release.")] = False,
) -> None:
    """A real-time auction engine for electricity, with a replayable journal."""
    check_sqlite()


def _add_formats_not_read(group: typer.Typer) -> None:
    """Hidden from the list. Whatever follows one, even `--help`, gets the way to convert it."""
    takes_anything = {"allow_extra_args": True, "ignore_unknown_options": True}
    for name in importing.NOT_READ:
        group.command(name, hidden=True, add_help_option=False, context_settings=takes_anything)(
            importing.not_read
        )


def new_app() -> typer.Typer:
    app = typer.Typer(
        callback=_gridclear, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    for user, entries in _BY_USER.items():
        for entry in entries:
            if not isinstance(entry, Group):
                app.command(rich_help_panel=user)(with_option_sets(entry))
                continue
            group = typer.Typer(no_args_is_help=True, help=entry.help)
            for command in entry.commands:
                name = command.__name__.removeprefix(f"{entry.name}_").replace("_", "-")
                group.command(name)(with_option_sets(command))
            if entry is _IMPORT:
                _add_formats_not_read(group)
            app.add_typer(group, name=entry.name, rich_help_panel=user)
    return app
