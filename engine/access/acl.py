"""One list of logins, in each broker's own words. What is not granted is denied."""

from collections.abc import Iterator, Mapping

from gridclear.engine.access.logins import Login, may_read, may_write
from gridclear.engine.model.broker import COMMAND_SUFFIX, CONSOLE_SUFFIX
from gridclear.engine.model.topics import ANY_STATUS, Topics


def _names(logins: Mapping[str, Login]) -> Iterator[tuple[str, Login]]:
    """Further names let a command or a console connect, and not evict the login's own program."""
    for name, login in logins.items():
        yield name, login
        if login.role in ("operator", "participant"):
            yield from ((name + suffix, login) for suffix in (COMMAND_SUFFIX, CONSOLE_SUFFIX))


def mosquitto_passwords(logins: Mapping[str, Login]) -> str:
    return "".join(f"{name}:{login.pbkdf2}\n" for name, login in _names(logins))


def mosquitto_acl(logins: Mapping[str, Login], topics: Topics) -> str:
    lines = ["# Written by gridclear from logins.json. Edits are lost at the next change."]
    for name, login in _names(logins):
        lines += ["", f"user {name}"]
        lines += [f"topic read {topic}" for topic in may_read(login, topics)]
        lines += [f"topic write {topic}" for topic in may_write(login, topics)]
    return "\n".join(lines) + "\n"


def nats_users(logins: Mapping[str, Login], topics: Topics) -> list[dict[str, object]]:
    return [
        {
            "user": name,
            "password": login.bcrypt,
            "allowed_connection_types": ["MQTT"],
            "permissions": {
                "publish": _permission(may_write(login, topics)),
                # NATS judges the filter itself, where Mosquitto judges each message that matches it.
                "subscribe": _permission([ANY_STATUS, *may_read(login, topics)]),
            },
        }
        for name, login in _names(logins)
    ]


def _permission(filters: list[str]) -> dict[str, list[str]]:
    # In MQTT, a/# also matches a.
    filters = filters + [each.removesuffix("/#") for each in filters if each.endswith("/#")]
    subjects = [each.translate(str.maketrans("/+#", ".*>")) for each in filters]
    return {"allow": subjects} if subjects else {"deny": [">"]}  # an empty list would allow everything
