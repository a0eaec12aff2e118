"""A head vouches for every record up to its own. Signed, it also proves who vouched."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from gridclear.engine.model.errors import InputError

_FORM = r"([0-9]{1,18}):([0-9a-f]{64})(?::([0-9a-f]{64}):([0-9a-f]{128}))?"


class ChainHead(NamedTuple):
    """All in hexadecimal. `signed_by` is an Ed25519 public key."""

    seq: int
    hash: str
    signed_by: str = ""
    signature: str = ""

    def __str__(self) -> str:
        return ":".join(map(str, self if self.signature else self[:2]))

    def signed(self, key: Ed25519PrivateKey | None) -> "ChainHead":
        if key is None:
            return self
        public = key.public_key().public_bytes_raw()
        return self._replace(signed_by=public.hex(), signature=key.sign(self._statement()).hex())

    def is_genuine(self) -> bool:
        """Whether the key that it names has signed it."""
        try:
            key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(self.signed_by))
            key.verify(bytes.fromhex(self.signature), self._statement())
        except (InvalidSignature, ValueError):
            return False
        return True

    def _statement(self) -> bytes:
        return f"gridclear head {self.seq}:{self.hash}".encode()


def parse_head(text: str) -> ChainHead:
    if not (match := re.fullmatch(_FORM, text.strip().lower())):
        form = "SEQ:HASH, a record's number and 64 hexadecimal digits, or SEQ:HASH:KEY:SIGNATURE"
        raise InputError(f"head {text!r} must be {form}")
    head = ChainHead(int(match[1]), match[2], match[3] or "", match[4] or "")
    if head.signature and not head.is_genuine():
        raise InputError(f"the head of record {head.seq} is not genuine: its signature does not match")
    return head


def new_key_pair() -> tuple[bytes, bytes]:
    """The private key and the public one, as PEM."""
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return private, key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)


def read_private_key(path: Path) -> Ed25519PrivateKey:
    key = _read(path, lambda pem: serialization.load_pem_private_key(pem, None))
    if isinstance(key, Ed25519PrivateKey):
        return key
    raise InputError(f"{path} is not an Ed25519 private key in PEM, as heads.key is")


def read_public_key(path: Path) -> str:
    """As a head's `signed_by` gives it."""
    if isinstance(key := _read(path, serialization.load_pem_public_key), Ed25519PublicKey):
        return key.public_bytes_raw().hex()
    raise InputError(f"{path} is not an Ed25519 public key in PEM, as heads.pub is")


def _read(path: Path, load: Callable[[bytes], object]) -> object:
    try:
        return load(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    except (ValueError, TypeError, UnsupportedAlgorithm):
        return None
