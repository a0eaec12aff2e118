"""`gridclear init`, `participant`, `login` and `certificate`: who may take part in a market."""

import re
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from gridclear.commands.options import MarketFolder, StartingMechanism
from gridclear.engine.files.problems import refusal
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.terminal.text import printable

if TYPE_CHECKING:
    from gridclear.engine.access.changes import AccessChange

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


def init(
    folder: MarketFolder,
    name: Annotated[str | None, typer.Option(help="A new market's name. Default: the folder's.")] = None,
    mechanism: Annotated[
        StartingMechanism | None, typer.Option(help="A new market's auction. Default: traced.")
    ] = None,
    example: Annotated[
        bool, typer.Option("--example", help="Also write each table, with rows that clear.")
    ] = False,
    hosts: Hosts = None,
    tls: Annotated[bool, typer.Option(help="Without TLS, the market stays on loopback.")] = True,
    url: Annotated[
        str | None,
        typer.Option(
            "--broker", metavar="URL", help="For the credentials. Default: the first --host, at 8883."
        ),
    ] = None,
) -> None:
    """Make a market folder with logins and keys. An existing market gets those that it lacks."""
    from gridclear.engine.access.certificates import alternative_name
    from gridclear.engine.access.changes import secure
    from gridclear.engine.files.settings import SETTINGS_FILE
    from gridclear.engine.files.starter import write_starter

    if hosts and not tls:
        raise InputError("--host names the certificate's hosts, so it cannot go with --no-tls")
    for host in hosts or ():
        alternative_name(host)
    if url is not None and Broker(url).tls != tls:
        raise InputError(
            f"--broker {url} must start with {'mqtts://, or go with --no-tls' if tls else 'mqtt://'}"
        )
    try:
        if not (folder / SETTINGS_FILE).exists():
            written = write_starter(
                folder, folder.resolve().name if name is None else name, mechanism or "traced", example
            )
            print(printable(f"wrote {folder}: {', '.join(written)}"))
        elif name is not None or mechanism is not None:
            raise refusal(folder, None, f"is a market already: its name and mechanism are in {SETTINGS_FILE}")
        elif example:
            raise refusal(folder, None, "is a market already: --example needs a new folder")
        change = secure(folder, hosts or (), tls, url)
    except OSError as error:
        raise refusal(folder, None, f"cannot be written: {error.strerror}") from None
    _show_passwords(change)
    if example:
        print(printable(f"Clear its bids:     gridclear clear {folder}"))
    print(printable(f"Add a participant:  gridclear participant add {folder} NAME"))
    print(printable(f"Open the market:    gridclear serve {folder} --state STATE"))


def certificate(folder: MarketFolder, hosts: Hosts = None) -> None:
    """Renew the broker's certificate, by default for the same hosts. Participants keep their ca.pem."""
    from gridclear.engine.access.certificates import expiry_of, hosts_of
    from gridclear.engine.access.changes import changing

    with changing(folder) as change:
        change.certify(hosts or ())
    pem = change.paths.certificate.read_bytes()
    print(f"The certificate names {', '.join(hosts_of(pem))}, until {expiry_of(pem):%Y-%m-%d}.")
    print(TAKES_EFFECT)


def participant_add(
    folder: MarketFolder,
    names: Names,
    credit_limit: Annotated[
        float | None, typer.Option(help="The most that each may owe. Default: no limit.")
    ] = None,
) -> None:
    """Put participants on the market's list, and write each one's credentials, the file to hand over."""
    from gridclear.engine.access.changes import changing

    with changing(folder) as change:
        for name in names:
            change.add_participant(name)
            change.limit_credit(name, credit_limit)
    _show_passwords(change)
    print(TAKES_EFFECT)


def participant_limit(
    folder: MarketFolder,
    name: Annotated[str, typer.Argument(metavar="NAME")],
    amount: Annotated[str, typer.Argument(metavar="AMOUNT", help="Such as 25000.50, or `none`.")],
) -> None:
    """Set a participant's credit limit: the most that it may owe on open bids and unbilled statements."""
    from gridclear.engine.access.changes import changing

    if not re.fullmatch(r"none|[0-9]+(\.[0-9]{1,2})?", amount):
        raise InputError(f"AMOUNT {amount!r} must be digits with up to two decimals, or `none`")
    with changing(folder) as change:
        change.limit_credit(name, None if amount == "none" else float(amount))
    print(printable(f"The credit limit of {name} is {amount}. A running market follows within seconds."))


def participant_remove(folder: MarketFolder, names: Names) -> None:
    """Take participants off the list. No login acts for them any more, and their open bids are withdrawn."""
    from gridclear.engine.access.changes import changing

    with changing(folder) as change:
        for name in names:
            change.remove_participant(name)
    print(printable(f"Removed {', '.join(names)}."), TAKES_EFFECT)
    if not change.participants:
        print("The list is now empty, so open bids stand until a participant is added.")


def login_add(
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
    from gridclear.engine.access.changes import changing

    with changing(folder) as change:
        change.add_login(username, role.value, participants or ())
    _show_passwords(change)
    print(TAKES_EFFECT)


def login_remove(folder: MarketFolder, username: LoginName) -> None:
    """End a login. Its participants stay in the market, with their bids."""
    from gridclear.engine.access.changes import changing

    with changing(folder) as change:
        change.remove_login(username)
    print(f"Removed login {username}.", TAKES_EFFECT)


def login_renew(folder: MarketFolder, username: LoginName) -> None:
    """Give a login a new password, which ends the old one."""
    from gridclear.engine.access.changes import changing

    with changing(folder) as change:
        change.renew_login(username)
    _show_passwords(change)
    print("Restart the engine, and reload Mosquitto if it is used." if username == "engine" else TAKES_EFFECT)


def login_list(folder: MarketFolder) -> None:
    """Show each login, its role, and whom it acts for."""
    from gridclear.engine.access.folder import read_access

    if (access := read_access(folder)) is None:
        raise refusal(folder, None, "has no logins: `gridclear init` makes them")
    for username, login in access.logins.items():
        print(printable(f"{username:<24} {login.role:<12} {', '.join(login.participants)}".rstrip()))


def _show_passwords(change: "AccessChange") -> None:
    """Where they are, and never what they are."""
    for username in change.new_passwords:
        role = change.logins[username].role
        if role == "engine":
            print(
                printable(f"login {username} ({role}): its password is in {change.paths.password(username)}")
            )
        else:
            print(printable(f"login {username} ({role}): hand over {change.paths.credentials(username)}"))
    print(printable(f"The credentials name the broker {change.paths.broker_url()}"))
