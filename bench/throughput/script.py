"""The work as an owner would write it with pymodbus and asyncio: script.py PORT..."""
import asyncio
import sys

from pymodbus.client import AsyncModbusTcpClient

PERIOD = 0.1


async def control(client: AsyncModbusTcpClient, due: float) -> None:
    loop = asyncio.get_running_loop()
    values = {}
    while True:
        await asyncio.sleep(due - loop.time())
        words = (await client.read_holding_registers(0, 41, slave=1)).registers
        for index in range(1, 40):
            values[index] = words[index] / 10
        wanted = int(words[0] > 500)
        if wanted != words[40]:
            await client.write_register(40, wanted, slave=1)
        due += PERIOD * max(1, (loop.time() - due) // PERIOD + 1)


async def main(ports: list[int]) -> None:
    clients = [AsyncModbusTcpClient("127.0.0.1", port=port) for port in ports]
    for client in clients:
        await client.connect()
    start = asyncio.get_running_loop().time()
    await asyncio.gather(*(control(client, start + PERIOD * index / len(clients))
                           for index, client in enumerate(clients)))


asyncio.run(main([int(port) for port in sys.argv[1:]]))
