"""Signed heads: made by `init`, kept by clients, verified by `replay`."""

import asyncio
import sqlite3
import subprocess
from contextlib import closing

import msgpack
import pytest

from gridclear import Client, InputError, Operator, replay_journal
from gridclear.engine.access.folder import read_access
from gridclear.engine.journal.store import open_for_writing
from gridclear.engine.model.heads import ChainHead, parse_head, read_public_key
from gridclear.engine.model.messages import Head, Status
from gridclear.gateways.heads import HeadKeeper
from gridclear.gateways.outbox import Outbox
from tests.access.markets import command
from tests.live.processes import BROKERS, PATIENCE_S, gridclear
from tests.market.builders import Desk, bid, hour, terms


def new_key(folder):
    command("init", folder, "--no-tls")
    return read_access(folder).signing_key(), folder / "access" / "heads.pub"


def signed_journal(state, key, price=10):
    with closing(open_for_writing(state)) as store:
        desk = Desk(store, terms(), key=key)
        desk.bids("ann", bid(price=price))
        desk.close()
        desk.clear()
        return str(desk.journal.cycle_head().signed(key))


@pytest.mark.slow
@pytest.mark.parametrize("broker", BROKERS)
async def test_a_client_keeps_heads_that_prove_what_the_operator_published(open_market, broker, tmp_path):
    market = open_market(broker)
    key_file, outbox = market.folder / "access" / "heads.pub", tmp_path / "ann"
    async with (
        asyncio.timeout(PATIENCE_S),
        Client(market.login("ann"), "ann", outbox=outbox, key_file=key_file) as ann,
        Operator(market.login("operator")) as operator,
    ):
        await asyncio.gather(*(operator.close_gate(hour(n)) for n in range(3)))
        while len(ann.heads()) < 3:
            await asyncio.sleep(0.01)
        kept = ann.heads()
    assert command("heads", outbox).split() == kept
    async with Client(market.login("bob"), "bob") as late:
        assert late.heads() == kept[-1:]
    flags = [word for head in kept for word in ("--head", head)]
    verdict = gridclear("replay", market.engine.state, "--key-file", key_file, *flags).stdout.decode()
    assert f"signed by key {read_public_key(key_file)}" in verdict
    with pytest.raises(ConnectionError, match="signed by another key"):
        await Client(market.login("bob"), "bob", key_file=new_key(tmp_path / "other")[1]).__aenter__()


def test_a_rewritten_journal_is_convicted_by_a_kept_head(tmp_path):
    (key, key_file), (other_key, other_file) = new_key(tmp_path / "m"), new_key(tmp_path / "other")
    head = signed_journal(tmp_path / "true", key)
    assert replay_journal(tmp_path / "true", [head], key_file=key_file).ok
    for name, signer in (("resigned", key), ("other key", other_key), ("unsigned", None)):
        signed_journal(tmp_path / name, signer, price=11)
        assert replay_journal(tmp_path / name).ok
        assert replay_journal(tmp_path / name, key_file=key_file).ok == (signer is key)
        difference = replay_journal(tmp_path / name, [head], key_file=key_file).difference
        assert f"differs, and key {read_public_key(key_file)} signed it" in difference
    # Nor can a participant frame the operator.
    with pytest.raises(InputError, match="not genuine"):
        replay_journal(tmp_path / "true", [str(parse_head(head)._replace(hash="0" * 64))])
    with pytest.raises(InputError, match="signed by another key"):
        replay_journal(tmp_path / "true", [head], key_file=other_file)


def test_replay_verifies_each_stored_signature(tmp_path):
    signed_journal(tmp_path / "state", new_key(tmp_path / "m")[0])
    with closing(sqlite3.connect(tmp_path / "state" / "journal.sqlite")) as db, db:
        (payload,) = db.execute("SELECT payload FROM events WHERE type = 'head'").fetchone()
        forged = payload.replace(msgpack.unpackb(payload)["signature"].encode(), b"0" * 128)
        db.execute("UPDATE events SET payload = ? WHERE type = 'head'", [forged])
    assert "the signature of its head does not match" in replay_journal(tmp_path / "state").difference


def test_a_client_refuses_a_forged_head_and_with_a_key_an_unsigned_one(tmp_path):
    key, key_file = new_key(tmp_path / "m")
    head, outbox = ChainHead(4, "a" * 64).signed(key), Outbox()
    with pytest.raises(ConnectionError, match="not genuine"):
        HeadKeeper(outbox, None).take(Head("b" * 64, *head[2:], seq=4, period=hour(0)))
    unsigned = Status("test", "open", head=f"4:{head.hash}")
    with pytest.raises(ConnectionError, match="signed by no key"):
        HeadKeeper(outbox, read_public_key(key_file)).take(unsigned)
    HeadKeeper(outbox, None).take(unsigned)
    assert outbox.heads() == []


def test_openssl_verifies_a_head_as_the_manual_describes_it(tmp_path):
    key, key_file = new_key(tmp_path / "m")
    seq, digest, _, signature = signed_journal(tmp_path / "state", key).split(":")
    (tmp_path / "text").write_text(f"gridclear head {seq}:{digest}")
    (tmp_path / "signature").write_bytes(bytes.fromhex(signature))
    verify = ["openssl", "pkeyutl", "-verify", "-pubin", "-inkey", key_file, "-rawin", "-in", "text"]
    assert (
        subprocess.run([*verify, "-sigfile", "signature"], cwd=tmp_path, capture_output=True).returncode == 0
    )


def test_an_old_market_has_no_key_until_init_and_a_lost_one_is_never_replaced_in_silence(tmp_path):
    folder = tmp_path / "m"
    _, public = new_key(folder)
    first = public.read_bytes()
    assert new_key(folder)[1].read_bytes() == first
    public.with_suffix(".key").unlink()
    for attempt in (read_access(folder).signing_key, lambda: command("init", folder)):
        with pytest.raises(InputError, match=r"cannot read the key .*heads\.key"):
            attempt()
    public.unlink()
    assert read_access(folder).signing_key() is None
    assert new_key(folder)[1].read_bytes() != first
    public.write_bytes(first)
    with pytest.raises(InputError, match="does not belong"):
        read_access(folder).signing_key()
    with pytest.raises(InputError, match="not an Ed25519 public key"):
        read_public_key(public.with_suffix(".key"))


def test_a_journal_with_no_cycle_is_unsigned_and_does_not_differ(tmp_path):
    with closing(open_for_writing(tmp_path / "state")) as store:
        Desk(store, terms())
    with pytest.raises(InputError, match="holds no cycle"):
        replay_journal(tmp_path / "state", key_file=new_key(tmp_path / "m")[1])
