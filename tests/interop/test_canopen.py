"""python-canopen against fcan-01, on the built-in bus."""

import pytest
from canopen.objectdictionary import ODVariable
from canopen_master import configure_as_in_the_manual, enable, master, spin
from harness import eventually

TARGET_REACHED = 0x400


def variables(node):
    for entry in node.object_dictionary.values():
        yield from [entry] if isinstance(entry, ODVariable) else entry.subindices.values()


@pytest.mark.parametrize("profile", ["cia402", "abb-drives", "transparent16", "transparent32"])
def test_the_eds_matches_the_device_entry_for_entry(driveport, profile):
    driveport("fcan-01", "--profile", profile)
    with master("--profile", profile) as node:
        listed = {(variable.index, variable.subindex): variable for variable in variables(node)}
        assert len(listed) > 200
        for (index, subindex), variable in listed.items():
            with node.sdo.open(index, subindex, "rb", buffering=0) as stream:
                value = variable.decode_raw(stream.read())
            assert variable.default in (None, value), variable.name
        info = node.object_dictionary.device_information
        assert [info.vendor_number, info.product_number, info.revision_number] == [
            node.sdo[0x1018][subindex].raw for subindex in (1, 2, 3)
        ]


def test_block_transfers(driveport):
    driveport("fcan-01")
    with master() as node:
        with node.sdo[0x1008].open("rb", block_transfer=True) as stream:
            assert stream.read() == b"FCAN-01 with driveport"
        with node.sdo[0x607A].open("wb", size=4, block_transfer=True) as stream:
            stream.write((-5).to_bytes(4, "little", signed=True))
        assert node.sdo[0x607A].raw == -5


@pytest.mark.parametrize(
    ("mode", "target", "value", "control", "actual"),
    [
        ("VELOCITY", 0x6042, -600, 0x7F, 0x6044),
        ("PROFILED VELOCITY", 0x60FF, 5000, 0x0F, 0x606C),
        ("PROFILED TORQUE", 0x6071, 120, 0x0F, 0x6077),
        ("PROFILED POSITION", 0x607A, 4321, 0x1F, 0x6064),
    ],
)
def test_base_node_402_moves_the_motor(driveport, mode, target, value, control, actual):
    driveport("fcan-01")
    with master() as node:
        node.sdo[0x1800][5].raw = 50
        enable(node, mode)
        node.sdo[target].raw = value
        node.controlword = control
        eventually(lambda: node.sdo[actual].raw == value and node.sdo[0x6064].raw != 0)


def test_base_node_402_homes(driveport):
    driveport("fcan-01")
    with master() as node:
        node.sdo[0x1800][5].raw = 50
        node.sdo[0x6098].raw = 4
        enable(node, "HOMING")
        node.controlword = 0x1F
        eventually(lambda: node.sdo[0x6064].raw > 0)
        eventually(lambda: node.is_homed() and node.statusword & TARGET_REACHED)
        assert node.sdo[0x6064].raw == 0


@pytest.mark.parametrize(("supervision", "code"), [("heartbeat", 0x8130), ("guarding", 0x8130), ("pdo", 0x8250)])
def test_a_silent_master_gets_an_emergency_and_a_stopped_motor(driveport, supervision, code):
    driveport("fcan-01")
    with master() as node:
        spin(node)
        if supervision == "heartbeat":
            node.sdo[0x1016][1].raw = 1 << 16 | 300
            node.network.send_message(0x701, [5])
        elif supervision == "guarding":
            node.sdo[0x100C].raw, node.sdo[0x100D].raw = 100, 3
            node.network.send_message(0x703, [], remote=True)
        else:
            node.sdo[0x1400][5].raw = 300
            node.rpdo[1].transmit()
        eventually(lambda: [error.code for error in node.emcy.log] == [code, 0x7510])
        eventually(lambda: node.sdo[0x6044].raw == 0)
        assert node.sdo[0x6041].raw & 0x4F == 0x08


def test_the_mapping_is_there_after_store_and_restart(driveport):
    process = driveport("fcan-01")
    with master() as node:
        configure_as_in_the_manual(node)
        node.store()
    process.stop()
    process.start()
    with master() as node:
        node.pdo.read()
        mapped = [(variable.index, variable.subindex) for variable in node.tpdo[1]]
        assert (mapped, node.tpdo[1].event_timer) == ([(0x6041, 0), (0x6044, 0), (0x4001, 0x14)], 100)
