"""The Modbus/TCP server against pymodbus."""

import pytest
from harness import ADDRESS, eventually, settings
from pymodbus.client import ModbusTcpClient

# For each of the FENA-01's protocols 0 to 3: the commands that prepare the motor and run it at 750 rpm, where the
# feedback starts, and what it then reads. The first DATA IN slot carries the speed.
PROFILES = {
    0: ([0x47E, 10000], [0x47F, 10000], 3, [0x1337, 10000, 1000]),
    1: ([0x47E, 10000], [0x47F, 10000], 50, [0x1337, 10000, 1000, 750]),
    2: ([1, 7500], [2, 7500], 50, [0x008F, 7500, 10000, 750]),
    3: ([1, 0, 0x71B0, 0x000B], [2, 0, 0x71B0, 0x000B], 50, [0x008F, 0x0C00, 0x71B0, 0x000B, 10000, 0, 750]),
}


def connect():
    return ModbusTcpClient(ADDRESS, port=5020, timeout=30)


def parameter(number):
    return number - 1


@pytest.mark.parametrize("protocol", PROFILES)
def test_pymodbus_runs_the_motor(driveport, dissected, protocol):
    prepare, run, feedback, expected = PROFILES[protocol]
    driveport("fena-01-modbus")
    with connect() as client:
        for number, value in [(5102, protocol), (5401, 102), (5127, 1)]:
            assert not client.write_register(parameter(number), value).isError()

        def exchange(commands):
            request = {"read_address": feedback, "read_count": len(expected), "write_address": 0, "values": commands}
            return client.readwrite_registers(**request).registers

        assert not client.write_registers(0, prepare).isError()
        eventually(lambda: exchange(run) == expected)
        eventually(lambda: exchange(prepare) and client.read_holding_registers(parameter(102)).registers == [0])


def test_a_vanished_client_trips_the_drive(driveport):
    driveport("fena-01-modbus")
    with connect() as client:
        client.write_registers(0, [0x47E, 10000])
        client.write_register(0, 0x47F)
    with connect() as observer:
        eventually(lambda: observer.read_holding_registers(parameter(401)).registers == [28])
        assert observer.read_holding_registers(3, count=2).registers == [0x9238, 0]


def test_exceptions_and_identification(driveport, dissected):
    driveport("fena-01-modbus", *settings("identity.product_code=42"))
    with connect() as client:
        assert client.read_coils(0).exception_code == 1
        assert client.read_holding_registers(20).exception_code == 2
        assert client.write_register(parameter(2202), 18001).exception_code == 3
        assert client.read_device_information().information == {0: b"ABB", 1: b"42", 2: b"1.1"}
