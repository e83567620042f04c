"""The daemon's peer: an aiomqtt loop that only parses JSON. Arguments: port, messages."""

import asyncio
import json
import sys

import aiomqtt


async def main(port: int, expected: int) -> None:
    async with aiomqtt.Client("127.0.0.1", port) as client:
        await client.subscribe("plant/#", qos=1)
        print("subscribed", flush=True)
        async for message in client.messages:
            json.loads(message.payload)
            if (expected := expected - 1) == 0:
                print("done", flush=True)


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
