"""The connection against a scripted broker on loopback, which can do what a real one seldom does."""

import asyncio

import pytest

from gridclear.engine.model.broker import Broker
from gridclear.engine.mqtt import link as links
from gridclear.engine.mqtt import wire
from gridclear.engine.mqtt.packets import DISCONNECT, publish, take_whole

CONNACK = b"\x20\x02\0\0"


async def connect(script, work):
    """What the client heard, why it lost connections, and the packets that the broker was sent."""
    heard, losses, received, ended = [], [], bytearray(), asyncio.Event()

    async def broker(reader, writer):
        await reader.read(1000)
        writer.write(CONNACK)
        await script(writer, losses)
        received.extend(await reader.read())
        writer.close()
        ended.set()

    async with asyncio.timeout(20), await asyncio.start_server(broker, "127.0.0.1", 0) as server:
        url = Broker(f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        await links.stay_connected(
            url, lambda *m: heard.append(m), lambda link: work(link, heard), losses.append
        )
        await ended.wait()
    return heard, losses, list(take_whole(received))


async def until_heard(_, heard):
    while not heard:
        await asyncio.sleep(0.01)


@pytest.mark.parametrize(("size", "length"), [(124, "7f"), (125, "8001"), (16_381, "808001")])
def test_a_packet_is_taken_only_when_whole(size, length):
    whole, received, taken = publish("t", bytes(size), None), bytearray(), []
    assert whole == bytes.fromhex(f"30{length}000174") + bytes(size)
    for byte in whole:
        assert not taken
        received.append(byte)
        taken += take_whole(received)
    assert (taken, received) == ([(0x30, b"\0\1t" + bytes(size))], b"")


async def test_a_broken_stream_ends_its_connection_and_not_the_client():
    async def script(writer, losses):
        writer.write(publish("t", b"mended", None) if losses else b"\x30\xff\xff\xff\xff\x01")

    heard, losses, _ = await connect(script, until_heard)
    assert (heard, len(losses)) == ([("t", b"mended")], 1)


async def test_leaving_says_so_after_the_last_message():
    """Or the broker would publish the last will."""

    async def script(*_):
        pass

    _, _, packets = await connect(script, lambda link, _: link.send("t", b"last", qos=0))
    assert packets == [(0x30, b"\0\1tlast"), (DISCONNECT, b"")]


@pytest.mark.slow
async def test_a_message_that_trickles_in_keeps_the_connection_alive(monkeypatch):
    monkeypatch.setattr(links, "KEEPALIVE_S", 1)
    monkeypatch.setattr(wire, "SIGN_OF_LIFE_S", 0.1)

    async def script(writer, _):
        for byte in publish("t", bytes(35), None):
            writer.write(bytes([byte]))
            await asyncio.sleep(0.1)

    heard, losses, _ = await connect(script, until_heard)
    assert (heard, losses) == ([("t", bytes(35))], [])


async def test_a_cancel_that_comes_with_an_answer_is_not_lost():
    client = links._Client("127.0.0.1")
    answer = asyncio.get_running_loop().create_future()
    waiting = asyncio.create_task(client._wait_for(answer, None))
    await asyncio.sleep(0)
    answer.set_result(None)
    waiting.cancel()
    with pytest.raises(asyncio.CancelledError):
        await waiting
