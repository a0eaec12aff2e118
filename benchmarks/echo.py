"""The intake benchmark's peer: aiomqtt returning each message, with no checks and no disk."""

import asyncio
import socket
import sys

import aiomqtt


async def echo(port: int) -> None:
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", port, socket_options=nodelay, max_inflight_messages=64) as client:
        client.pending_calls_threshold = sys.maxsize
        await client.subscribe("gridclear/benchmark/in/+")
        print("open", flush=True)
        async with asyncio.TaskGroup() as sends:
            async for message in client.messages:
                sends.create_task(
                    client.publish(message.topic.value.replace("/in/", "/out/"), message.payload, 1)
                )


if __name__ == "__main__":
    asyncio.run(echo(int(sys.argv[1])))
