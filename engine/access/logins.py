"""Logins, their rights and their password hashes. `LoginFile` is a stored format."""

import base64
import hashlib
import secrets
from typing import Annotated, Literal

import bcrypt
from msgspec import Meta

from gridclear.engine.model.frozen import Frozen
from gridclear.engine.model.names import slug
from gridclear.engine.model.topics import OPERATOR, VIEWER, Topics

FORMAT = 1
ENGINE = "engine"

# A password is 192 random bits, so slow hashing would add nothing but a way to tie up the broker.
BCRYPT_COST = 4
PBKDF2_ROUNDS = 101

Role = Literal["participant", "operator", "viewer", "public", "engine"]
Username = Annotated[str, Meta(pattern=r"\A[a-z0-9_-]+\Z")]
Hash = Annotated[str, Meta(pattern=r"\A\$[A-Za-z0-9$./+=]+\Z")]


class Login(Frozen, frozen=True):
    role: Role
    participants: tuple[str, ...]  # those it acts for
    bcrypt: Hash  # for the embedded broker
    pbkdf2: Hash  # for Mosquitto

    def accepts(self, password: bytes) -> bool:
        return len(password) <= 72 and bcrypt.checkpw(password, self.bcrypt.encode())


class LoginFile(Frozen, frozen=True):
    format: int
    logins: dict[Username, Login]


def new_login(role: Role, participants: tuple[str, ...] = ()) -> tuple[Login, str]:
    """A login, and its password."""
    password = secrets.token_hex(24)
    salt = secrets.token_bytes(12)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, PBKDF2_ROUNDS)
    pbkdf2 = f"$7${PBKDF2_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(key).decode()}"
    hashed = bcrypt.hashpw(password.encode(), bcrypt.gensalt(BCRYPT_COST)).decode()
    return Login(role, participants, hashed, pbkdf2), password


def may_read(login: Login, topics: Topics) -> list[str]:
    """The JSON topics too, used or not, so that turning them on takes no new ACL."""
    return [*_reads(login, topics), *_reads(login, topics.mirror)]


def may_write(login: Login, topics: Topics) -> list[str]:
    return [*_writes(login, topics), *_writes(login, topics.mirror)]


def _reads(login: Login, topics: Topics) -> list[str]:
    if login.role == "engine":
        return list(topics.intake)
    staff = topics.staff if login.role in ("operator", "viewer") else ()
    return [topics.root + "public/#", *map(topics.sent_to, [*map(slug, login.participants), *staff])]


def _writes(login: Login, topics: Topics) -> list[str]:
    if login.role == "engine":
        return [topics.public, *map(topics.sent_to, ("+", *topics.staff))]
    speaks_as = {"operator": (OPERATOR, VIEWER), "viewer": (VIEWER,)}.get(login.role, ())
    staff = [party for party in speaks_as if party in topics.staff]
    return list(map(topics.sent_by, [*map(slug, login.participants), *staff]))
