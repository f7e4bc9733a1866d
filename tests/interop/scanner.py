"""The `ethernetip` package as a Class 1 scanner, with its bit lists turned into bytes."""

import struct

import ethernetip
from harness import ADDRESS, eventually

ethernetip.ethernetip.config.IO_SOCKET_SELECT_TIMEOUT = 0.05


class Scanner:
    def __init__(self, output, input_, size, address=ADDRESS):
        self.instances = (input_, output, 1)
        self.client = ethernetip.EtherNetIP(address)
        self.connection = self.client.explicit_conn()
        self.connection.registerSession()
        self.inputs = self.client.registerAssembly(self.client.ENIP_IO_TYPE_INPUT, size, input_, self.connection)
        self.outputs = self.client.registerAssembly(self.client.ENIP_IO_TYPE_OUTPUT, size, output, self.connection)
        self.client.startIO(udp_port=0)
        # The package never sends Idle, so its packets pass through `sendto` here.
        self.idle = False
        self.socket, self.connection.prodsock = self.connection.prodsock, self

    def sendto(self, packet, address):
        self.socket.sendto(packet[:20] + bytes([not self.idle]) + packet[21:], address)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.stopProduce()
        self.client.stopIO()

    def open(self):
        port = self.client.originator_udp_port
        # A generous multiplier: a Python thread on a busy machine misses short deadlines.
        status = self.connection.sendFwdOpenReq(
            *self.instances, multiplier=4, torpi=10, otrpi=10, originator_udp_port=port
        )
        if status == 0:
            self.connection.produce()
        return status

    def send(self, *words):
        data = struct.pack(f"<{len(words)}h", *words)
        self.outputs[: 8 * len(data)] = [bool(byte >> bit & 1) for byte in data for bit in range(8)]

    def received(self):
        bits = list(self.inputs)
        data = bytes(sum(bits[at + bit] << bit for bit in range(8)) for at in range(0, len(bits), 8))
        return struct.unpack(f"<{len(data) // 2}h", data)

    def command(self, *words, until):
        self.send(*words)
        eventually(lambda: self.received()[: len(until)] == until)
