"""`gridclear init`, `participant`, `login` and `certificate`: who may take part in a market."""

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.options import MarketFolder
from gridclear.terminal import printable

if TYPE_CHECKING:
    from engine.access.changes import Change

Hosts = Annotated[
    list[str] | None,
    typer.Option("--host", help="A name or address at which others reach the broker. May be repeated."),
]
Names = Annotated[list[str], typer.Argument(metavar="NAME...")]
LoginName = Annotated[str, typer.Argument(metavar="LOGIN")]

TAKES_EFFECT = "A running market follows within seconds. If its broker is Mosquitto, reload that now."


class RoleOption(StrEnum):
    participant = "participant"
    operator = "operator"
    viewer = "viewer"
    public = "public"


def register(app: typer.Typer) -> None:
    app.command()(init)
    app.command()(certificate)
    participant = typer.Typer(no_args_is_help=True, help="Add or remove a participant, with its credentials.")
    participant.command("add")(add_participant)
    participant.command("remove")(remove_participant)
    app.add_typer(participant, name="participant")
    login = typer.Typer(
        no_args_is_help=True, help="Logins for staff, and for agents of several participants."
    )
    login.command("add")(add_login)
    login.command("remove")(remove_login)
    login.command("renew")(renew_login)
    login.command("list")(list_logins)
    app.add_typer(login, name="login")


def init(
    folder: MarketFolder,
    name: Annotated[str | None, typer.Option(help="A new market's name. Default: the folder's.")] = None,
    hosts: Hosts = None,
    tls: Annotated[bool, typer.Option(help="Without TLS, the market stays on loopback.")] = True,
) -> None:
    """Make a market folder with logins and a certificate. An existing market gets those that it lacks."""
    from engine.access.certificates import alternative_name
    from engine.access.changes import secure
    from engine.files.problems import refusal
    from engine.files.settings import SETTINGS_FILE
    from engine.files.starter import write_starter
    from engine.model.errors import InputError

    if hosts and not tls:
        raise InputError("--host names the certificate's hosts, so it cannot go with --no-tls")
    for host in hosts or ():
        alternative_name(host)
    try:
        if not (folder / SETTINGS_FILE).exists():
            write_starter(folder, folder.resolve().name if name is None else name)
        elif name is not None:
            raise refusal(folder, None, f"is a market already: its name is in {SETTINGS_FILE}")
        change = secure(folder, hosts or (), tls)
    except OSError as error:
        raise refusal(folder, None, f"cannot be written: {error.strerror}") from None
    _show_passwords(change)
    print(printable(f"Add a participant:  gridclear participant add {folder} NAME"))
    print(printable(f"Open the market:    gridclear serve {folder} --state STATE"))


def certificate(folder: MarketFolder, hosts: Hosts = None) -> None:
    """Renew the broker's certificate, by default for the same hosts. Participants keep their ca.pem."""
    from engine.access.certificates import expiry_of, hosts_of
    from engine.access.changes import changing

    with changing(folder) as change:
        change.certify(hosts or ())
    pem = change.paths.certificate.read_bytes()
    print(f"The certificate names {', '.join(hosts_of(pem))}, until {expiry_of(pem):%Y-%m-%d}.")
    print(TAKES_EFFECT)


def add_participant(folder: MarketFolder, names: Names) -> None:
    """Put participants on the market's list, each with a login of its own."""
    from engine.access.changes import changing

    with changing(folder) as change:
        for name in names:
            change.add_participant(name)
    _show_passwords(change)
    print(TAKES_EFFECT)


def remove_participant(folder: MarketFolder, names: Names) -> None:
    """Take participants off the list. No login acts for them any more, and their open bids are withdrawn."""
    from engine.access.changes import changing

    with changing(folder) as change:
        for name in names:
            change.remove_participant(name)
    print(printable(f"Removed {', '.join(names)}."), TAKES_EFFECT)
    if not change.participants:
        print("The list is now empty, so open bids stand until a participant is added.")


def add_login(
    folder: MarketFolder,
    username: LoginName,
    participants: Annotated[
        list[str] | None, typer.Option("--for", help="A participant that it acts for. May be repeated.")
    ] = None,
    role: Annotated[
        RoleOption, typer.Option(help="A viewer reads all that the operator does, and changes nothing.")
    ] = RoleOption.participant,
) -> None:
    """Make a login. Each program that connects at the same time needs its own."""
    from engine.access.changes import changing

    with changing(folder) as change:
        change.add_login(username, role.value, participants or ())
    _show_passwords(change)
    print(TAKES_EFFECT)


def remove_login(folder: MarketFolder, username: LoginName) -> None:
    """End a login. Its participants stay in the market, with their bids."""
    from engine.access.changes import changing

    with changing(folder) as change:
        change.remove_login(username)
    print(f"Removed login {username}.", TAKES_EFFECT)


def renew_login(folder: MarketFolder, username: LoginName) -> None:
    """Give a login a new password, which ends the old one."""
    from engine.access.changes import changing

    with changing(folder) as change:
        change.renew_login(username)
    _show_passwords(change)
    print("Restart the engine, and reload Mosquitto if it is used." if username == "engine" else TAKES_EFFECT)


def list_logins(folder: MarketFolder) -> None:
    """Show each login, its role, and whom it acts for."""
    from engine.access.folder import read_access
    from engine.files.problems import refusal

    if (access := read_access(folder)) is None:
        raise refusal(folder, None, "has no logins: `gridclear init` makes them")
    for username, login in access.logins.items():
        print(printable(f"{username:<24} {login.role:<12} {', '.join(login.participants)}".rstrip()))


def _show_passwords(change: "Change") -> None:
    """Where they are, and never what they are."""
    for username in change.new_passwords:
        role, path = change.logins[username].role, change.paths.password(username)
        print(printable(f"login {username} ({role}): its password is in {path}"))
    if change.paths.ca.exists():
        print(printable(f"Clients check the broker against {change.paths.ca}"))
