"""EtherNet/IP across a real link: a veth pair to a second namespace, for broadcast and multicast."""

import socket
import struct
import subprocess
from functools import partial

import ethernetip
import pytest
from harness import eventually
from pycomm3 import CIPDriver, Services
from pycomm3.packets import ListIdentityRequestPacket

OURS, THEIRS, MAC = "198.51.100.1", "198.51.100.20", "02:00:00:11:22:33"


@pytest.fixture
def far_end():
    """The prefix that runs a command at the other end of the link."""
    steps = [
        "netns add drive",
        f"link add plc0 type veth peer name drive0 address {MAC} netns drive",
        f"address add {OURS}/24 dev plc0",
        "link set plc0 up",
        "route add default dev plc0",
        f"-n drive address add {THEIRS}/24 dev drive0",
        "-n drive link set drive0 up",
        f"-n drive route add default via {OURS}",
    ]
    for step in steps:
        subprocess.run(["ip", *step.split()], check=True)
    yield ("ip", "netns", "exec", "drive")
    subprocess.run(["ip", "link", "delete", "plc0"], check=True)
    subprocess.run(["ip", "netns", "delete", "drive"], check=True)


@pytest.mark.parametrize("listen", [THEIRS, "0.0.0.0"])
def test_broadcast_multicast_and_the_real_interface(far_end, driveport, listen):
    driveport("--listen", listen, prefix=far_end)
    for broadcast in ("198.51.100.255", "255.255.255.255"):
        # `discover` finds its own address by host name, which a namespace lacks.
        found = eventually(
            partial(CIPDriver._broadcast_discover, OURS, b"\x63" + bytes(23), ListIdentityRequestPacket(), broadcast)
        )
        assert [device["ip_address"] for device in found] == [THEIRS]

    with CIPDriver(THEIRS) as plc:
        configuration = plc.generic_message(Services.get_attribute_single, 0xF5, 1, 5).value
        assert [socket.inet_ntoa(configuration[at : at + 4][::-1]) for at in (0, 4, 8)] == [
            THEIRS,
            "255.255.255.0",
            OURS,
        ]
        assert plc.generic_message(Services.get_attribute_single, 0xF6, 1, 3).value.hex(":") == MAC

    # Host 20 has the twentieth block of 32 addresses from 239.192.1.0.
    group = "239.192.3.96"
    with socket.socket(type=socket.SOCK_DGRAM) as listener:
        listener.bind((group, 2222))
        listener.setsockopt(
            socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(group) + socket.inet_aton(OURS)
        )
        listener.settimeout(30)
        connection = ethernetip.EtherNetIP(THEIRS).explicit_conn()
        connection.registerSession()
        assert connection.sendFwdOpenReq(71, 21, 1, torpi=10, otrpi=10, multicast=True, inputsz=4, outputsz=4) == 0
        packet, (sender, _) = listener.recvfrom(100)
        assert (sender, struct.unpack_from("<I", packet, 6)[0], packet[20:].hex()) == (
            THEIRS,
            connection.toconnid,
            "10030000",
        )
