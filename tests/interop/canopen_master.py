"""python-canopen as the master of node 3, working from the EDS that driveport writes."""

import contextlib
import io

import canopen
from canopen.profiles.p402 import BaseNode402
from harness import eventually, output

BUILT_IN_BUS = {"interface": "slcan", "channel": "socket://127.0.0.1:7301", "sleep_after_open": 0}


@contextlib.contextmanager
def master(*options, bus=BUILT_IN_BUS):
    eds = io.StringIO(output("eds", "fcan-01", *options).decode())
    eds.name = "fcan-01.eds"
    with canopen.Network().connect(**bus) as network:
        node = network.add_node(BaseNode402(3, canopen.import_od(eds, 3)))
        # The library's own limits suit a quiet machine. These tests are about behaviour.
        node.sdo.RESPONSE_TIMEOUT = node.TIMEOUT_CHECK_TPDO = node.TIMEOUT_SWITCH_OP_MODE = 10
        node.TIMEOUT_SWITCH_STATE_SINGLE = node.TIMEOUT_SWITCH_STATE_FINAL = 10
        node.nmt.state = "PRE-OPERATIONAL"
        yield node


def configure_as_in_the_manual(node):
    node.pdo.read()
    receive, transmit = node.rpdo[1], node.tpdo[1]
    receive.clear()
    receive.add_variable(0x6040)
    receive.add_variable(0x6042)
    transmit.clear()
    transmit.add_variable(0x6041)
    transmit.add_variable(0x6044)
    transmit.add_variable(0x4001, 0x14)
    transmit.event_timer = 100
    node.pdo.save()


def enable(node, mode):
    node.setup_402_state_machine()
    node.nmt.state = "OPERATIONAL"
    eventually(lambda: node.state == "SWITCH ON DISABLED")
    node.op_mode = mode
    node.state = "OPERATION ENABLED"
    assert node.op_mode == mode


def spin(node):
    configure_as_in_the_manual(node)
    enable(node, "VELOCITY")
    node.rpdo[1][0x6042].raw = 900
    node.controlword = 0x7F
    eventually(lambda: node.tpdo[1][0x6044].raw == 900)
