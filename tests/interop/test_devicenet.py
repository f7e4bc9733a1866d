"""DeviceNet on the built-in bus, judged by python-can, tshark and eds_pie."""

import logging
import struct

import can
import pytest
from canopen_master import BUILT_IN_BUS
from devicenet_master import EXPLICIT, RESPONSE, Master
from eds_pie.eds_pie import CIP_EDS
from harness import output, tshark


def write_pcap(path, messages):
    packets = (struct.pack(">IB3x8s", message.arbitration_id, message.dlc, bytes(message.data)) for message in messages)
    records = (struct.pack("<IIII", 0, 0, 16, 16) + packet for packet in packets)
    path.write_bytes(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 227) + b"".join(records))


def test_tshark_classifies_our_frames(driveport, tmp_path):
    driveport("fdna-01", "--set", "adapter.output_assembly=21", "--set", "adapter.input_assembly=71")
    with can.Bus(**BUILT_IN_BUS) as bus:
        master = Master(bus)
        master.connect()
        master.ask(EXPLICIT, "01 0E 01 01 07", RESPONSE)
        master.spin()
        master.ask(0x5FE, "01 4B 03 01 10 01", RESPONSE)
        master.ask(EXPLICIT, "01 10 05 04 09 E8 03", 0x37F)
        master.ask(0x5FF, "00 01 00 02 00 00 00", 0x5FF)
    write_pcap(tmp_path / "can.pcap", master.heard)
    options = ("-d", "can.subdissector,devicenet")
    assert tshark(tmp_path / "can.pcap", "_ws.malformed || devicenet.src_mac_id != 63", *options) == []
    lines = tshark(tmp_path / "can.pcap", "devicenet", *options, "-T", "fields", "-e", "_ws.col.Info")
    kinds = [
        "Duplicate MAC ID Check",
        "Slave's Explicit/Unconnected Response",
        "Slave's I/O Poll Response",
        "Change of State or Cyclic",
    ]
    assert {next(kind for kind in kinds if kind in line) for line in lines} == set(kinds)


@pytest.mark.parametrize(("preset", "vendor"), [("fdna-01", 46), ("opte7", 443), ("optc7", 443), ("atv78", 443)])
def test_eds_pie_reads_the_eds_cleanly(caplog, preset, vendor):
    with caplog.at_level(logging.WARNING):
        eds = CIP_EDS(output("eds", preset))
    # eds_pie checks the syntax and the common sections. It has no tables for DeviceNet.
    unknown = ("Requested Protocol Database", "Unknown Entry", "Unknown Field [IO_Info]", "Unknown Field [ParamClass]")
    assert [message for message in caplog.messages if not message.startswith(unknown)] == []
    assert eds.get_value("Device", "VendCode") == vendor
    assert eds.get_entry("IO_Info", "Input1")
