"""A DeviceNet master with MAC ID 1, made of the frames in the OPTE7 manual's Appendix C."""

import can
from harness import eventually

DUPLICATE_CHECK, UNCONNECTED, EXPLICIT, POLL, RESPONSE, POLL_RESPONSE = 0x5FF, 0x5FE, 0x5FC, 0x5FD, 0x5FB, 0x3FF


class Master:
    def __init__(self, bus):
        self.bus = bus
        self.heard = []

    def ask(self, identifier, request, answer_identifier, seconds=30):
        self.bus.send(can.Message(arbitration_id=identifier, is_extended_id=False, data=bytes.fromhex(request)))
        while message := self.bus.recv(seconds):
            self.heard.append(message)
            if message.arbitration_id == answer_identifier:
                return message.data.hex(" ").upper()
        return None

    def connect(self):
        eventually(lambda: self.ask(UNCONNECTED, "01 4B 03 01 03 01", RESPONSE, 1) == "01 CB 00")
        assert self.ask(EXPLICIT, "01 10 05 02 09 E8 03", RESPONSE) == "01 90 E8 03"

    def poll(self, data):
        return self.ask(POLL, data, POLL_RESPONSE)

    def spin(self):
        assert self.poll("60 00 00 00") == "70 03 00 00"
        eventually(lambda: self.poll("61 00 84 03") == "F4 04 84 03")
