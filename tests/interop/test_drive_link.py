"""The link to a drive over real lines: to `driveport sim serve`, and to pymodbus standing in for a drive."""

import asyncio
import contextlib
import os
import select
import threading
import time
import tty

import can
import pytest
from canopen_master import BUILT_IN_BUS
from devicenet_master import Master
from harness import ADDRESS, eventually, output, settings
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

TCP = "modbus-tcp:127.0.0.1:5502"


class Cable:
    """Two pseudo-terminals joined like a serial line. `on_reply` may change what the drive sends."""

    def __init__(self):
        self.ends = [os.openpty(), os.openpty()]
        for _, terminal in self.ends:
            tty.setraw(terminal)
        self.adapter, self.drive = (f"modbus-rtu:{os.ttyname(terminal)}:115200:8N1" for _, terminal in self.ends)
        self.is_cut, self.on_reply = False, None
        threading.Thread(target=self.carry, daemon=True).start()

    def carry(self):
        (near, _), (far, _) = self.ends
        while True:
            for end in select.select([near, far], [], [])[0]:
                data = os.read(end, 256)
                if end == far and self.on_reply:
                    change, self.on_reply = self.on_reply, None
                    data = change(data)
                if not self.is_cut:
                    os.write(near if end == far else far, data)


@contextlib.contextmanager
def modbus_master(process):
    eventually(lambda: process.status()["drive"]["online"])
    with ModbusTcpClient(ADDRESS, port=5020, timeout=10) as client:
        yield client


def until(client, command, register, feedback):
    """Repeats a command until the feedback is as expected."""

    def cycle():
        client.write_registers(0, command)
        return client.read_holding_registers(register, count=len(feedback)).registers == feedback

    eventually(cycle)


def run_at_half_speed(client):
    until(client, [0x47E, 10000], 3, [0x1231, 0])
    until(client, [0x47F, 10000], 3, [0x1337, 10000])


@pytest.fixture(params=["tcp", "rtu"])
def ends(request):
    cable = Cable() if request.param == "rtu" else None
    return (cable.adapter, cable.drive) if cable else (TCP, TCP)


@pytest.mark.parametrize(("preset", "target"), [("fena-01", ADDRESS), ("fcan-01", "canopen:3")])
def test_odva_and_cia_402_run_the_motor(driveport, ends, preset, target):
    driveport(ends[1], command=("sim", "serve"))
    process = driveport(preset, "--drive", ends[0])
    eventually(lambda: process.status()["drive"]["online"])
    assert b" 300 rpm  running" in output("master", "spin", target, "--rpm", "300", "--seconds", "2")


@pytest.mark.parametrize(
    ("profile", "commands", "register", "feedback"),
    [
        ("abb-drives", [[0x47E, 10000], [0x47F, 10000]], 4, [10000]),
        ("transparent16", [[1, 0], [2, 7500]], 51, [7500]),
        ("transparent32", [[1, 0], [2, 0, 0x71B0, 0x000B]], 52, [0x71B0, 0x000B]),
    ],
)
def test_the_abb_and_transparent_profiles_run_the_motor(driveport, ends, profile, commands, register, feedback):
    driveport(ends[1], "--drive-map", "acs580", command=("sim", "serve"))
    process = driveport("fena-01-modbus", "--profile", profile, "--drive", ends[0], "--drive-map", "acs580")
    with modbus_master(process) as client:
        client.write_registers(0, commands[0])
        until(client, commands[1], register, feedback)
        assert process.status()["drive"]["speed_rpm"] == 750


def test_the_bypass_profile_runs_the_motor(driveport, ends):
    driveport(ends[1], "--drive-map", "vacon", command=("sim", "serve"))
    process = driveport("opte7", "--drive", ends[0], "--profile", "vacon-bypass")
    with can.Bus(**BUILT_IN_BUS) as bus:
        master = Master(bus)
        master.connect()

        def poll():
            for fragment in ("00 01 00 88 13 00 00 00", "41 00 00 00 00 00 00 00", "82 00 00 00 00 00 00"):
                master.ask(0x5FD, fragment, None, 0)
            return process.status()["drive"]["speed_rpm"] == 750

        eventually(poll)


def test_several_drives_share_one_serial_line(driveport):
    cable = Cable()
    driveport(cable.drive, "--count", "3", command=("sim", "serve"))
    process = driveport("fena-01", "--drive", cable.adapter, "--count", "3")
    eventually(lambda: all(process.status(device)["drive"]["online"] for device in range(3)))
    output("master", "set", "127.0.0.3", "90h/22/2", "33")
    assert [output("master", "get", f"127.0.0.{host}", "90h/22/2")[:2] for host in (2, 3, 4)] == [b"10", b"33", b"10"]
    assert b" 300 rpm  running" in output("master", "spin", "127.0.0.4", "--rpm", "300", "--seconds", "2")


def test_absent_drives_leave_the_line_to_one_that_is_there(driveport):
    cable = Cable()
    driveport(cable.drive, command=("sim", "serve"))
    process = driveport("fena-01", "--drive", cable.adapter, "--count", "12")
    eventually(lambda: process.status()["drive"]["online"])
    assert b" 300 rpm  running" in output("master", "spin", ADDRESS, "--rpm", "300", "--seconds", "5")


def corrupt(reply):
    return reply[:-1] + bytes([reply[-1] ^ 0xFF])


def delay(reply):
    time.sleep(0.25)
    return reply


@pytest.mark.parametrize("mishap", [corrupt, delay])
def test_one_bad_reply_leaves_the_motor_under_control(driveport, mishap):
    cable = Cable()
    driveport(cable.drive, command=("sim", "serve"))
    process = driveport("fena-01-modbus", "--drive", cable.adapter)
    with modbus_master(process) as client:
        run_at_half_speed(client)
        cable.on_reply = mishap
        eventually(lambda: cable.on_reply is None)
        until(client, [0x47F, 4000], 3, [0x1337, 4000])
        assert process.status()["counters"]["faults"] == 0


@pytest.mark.parametrize("mishap", ["cut", "restart over rtu", "restart over tcp"])
def test_losing_the_drive_ends_with_the_motor_stopped_and_the_master_told(driveport, mishap):
    cable = Cable()
    adapter, far_end = (TCP, TCP) if "tcp" in mishap else (cable.adapter, cable.drive)
    drive = driveport(far_end, command=("sim", "serve"))
    process = driveport("fena-01-modbus", "--drive", adapter)
    with modbus_master(process) as client:
        run_at_half_speed(client)
        if mishap == "cut":
            cable.is_cut = True
        else:
            drive.stop()
            drive.start()
        eventually(lambda: client.write_register(0, 0x47F) and client.read_holding_registers(3).registers[0] & 8)
        cable.is_cut = False
        # Tripped, with the drive present and standing; then reset, and still standing.
        until(client, [0x47F, 10000], 3, [0x1238, 0])
        until(client, [0x4FF, 10000], 3, [0x1270, 0])
        run_at_half_speed(client)


@contextlib.contextmanager
def stand_in(registers):
    """A pymodbus server with these registers, counted from 1. Gives the writes that it has seen."""
    values, writes = [registers.get(address + 1, 0) for address in range(42_000)], []

    def trace(sending, pdu):
        if not sending and pdu.function_code != 3:
            writes.append((pdu.function_code, pdu.address + 1, list(pdu.registers)))
        return pdu

    async def start():
        device = SimDevice(1, simdata=[SimData(0, values=values, datatype=DataType.REGISTERS)])
        server = ModbusTcpServer(device, address=("127.0.0.1", 5502), trace_pdu=trace)
        await server.serve_forever(background=True)
        return server

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result(30)
    try:
        yield writes
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(30)
        loop.call_soon_threadsafe(loop.stop)


# A ready drive with a 50 Hz, 1440 rpm motor. Then the stop that opens the link, and what 600 rpm in reverse becomes.
ACS355 = {33: 0x0013, 34: 0x0C00, 5305: 1, 9907: 500, 9908: 1440}
ACS580 = {4: 0x0013, 5825: 5, 9908: 500, 9909: 1440}
DRIVES = [
    ("acs355", ACS355 | {9904: 1, 1105: 1500}, (31, [1, 0]), [(2, [8000, 0]), (31, [0x0006, 0x2000])]),
    ("acs355", ACS355 | {9904: 3, 1105: 500}, (31, [1, 0]), [(2, [8000, 0]), (31, [0x0006, 0x2000])]),
    ("acs580", ACS580 | {9904: 0, 4601: 3000, 4602: 500}, (1, [1, 0, 0]), [(1, [0x0006, 4000, 0])]),
    ("acs580", ACS580 | {9904: 1, 4601: 3000, 4602: 500}, (1, [1, 0, 0]), [(1, [0x0006, 8000, 0])]),
    (
        "vacon",
        {2101: 0x41, 600: 1, 101: 1000, 102: 5000, 111: 5000, 112: 1440},
        (2001, [0, 0, 0]),
        [(2001, [0x8003, 0, 2500])],
    ),
]


@pytest.mark.parametrize(("name", "registers", "stop", "run"), DRIVES)
def test_a_pymodbus_drive_sees_the_expected_registers(driveport, name, registers, stop, run):
    with stand_in(registers) as writes:
        process = driveport("--drive", TCP, "--drive-map", name, *settings("adapter.control_timeout=600"))
        eventually(lambda: process.status()["drive"]["online"])
        for data in ("60005802", "62005802"):
            output("master", "set", ADDRESS, "4/21/3", f"hex:{data}")
        eventually(lambda: all((16, *write) in writes for write in run))
        assert writes[0] == (16, *stop)
        assert {write[1] for write in writes} == {write[0] for write in run}
        assert any("the motor would run on" in problem for problem in process.status()["drive"]["problems"])
