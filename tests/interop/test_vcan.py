"""The real binary on a kernel CAN interface. tests/interop/vcan runs these on a kernel that has one."""

import os
import subprocess

import can
import pytest
from canopen_master import master, spin
from devicenet_master import Master
from harness import DRIVEPORT, eventually

pytestmark = pytest.mark.skipif(not os.environ.get("INTEROP_VCAN"), reason="needs vcan: tests/interop/vcan runs it")
VCAN = {"interface": "socketcan", "channel": "vcan0"}


def link(*arguments):
    subprocess.run(["ip", "link", *arguments], check=True)


@pytest.fixture(autouse=True)
def vcan0():
    link("add", "vcan0", "up", "type", "vcan")
    yield
    link("delete", "vcan0")


def test_a_devicenet_master_polls_and_finds_a_fault_after_the_interface_was_down(driveport):
    process = driveport("opte7", "--can", "vcan0")
    with can.Bus(**VCAN) as bus:
        scanner = Master(bus)
        scanner.connect()
        scanner.spin()
    link("set", "vcan0", "down")
    eventually(lambda: "lost the master: the network is down" in process.log())
    link("set", "vcan0", "up")
    with can.Bus(**VCAN) as bus:
        scanner = Master(bus)
        scanner.connect()
        eventually(lambda: scanner.poll("61 00 84 03") == "61 07 00 00")


def test_python_canopen_follows_the_manuals_example(driveport):
    driveport("fcan-01", "--can", "vcan0")
    with master(bus=VCAN) as node:
        spin(node)
        node.sdo[0x100C].raw, node.sdo[0x100D].raw = 100, 3
        node.network.send_message(0x703, [], remote=True)
        eventually(lambda: [error.code for error in node.emcy.log] == [0x8130, 0x7510])


def test_an_interface_that_is_down_is_refused_with_the_command_to_run(tmp_path):
    link("set", "vcan0", "down")
    command = [DRIVEPORT, "run", "fcan-01", "--can", "vcan0", "--state", tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, "ip link set vcan0 up" in result.stderr) == (1, True)
