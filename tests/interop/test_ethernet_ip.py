"""EtherNet/IP against ethernetip, pycomm3, cpppo and eds_pie."""

import logging
import struct

import pytest
from cpppo.server.enip import client as cpppo_client
from cpppo.server.enip.get_attribute import attribute_operations, proxy_simple
from eds_pie.eds_pie import CIP_EDS
from harness import ADDRESS, eventually, output, settings
from pycomm3 import INT, UINT, CIPDriver, Services
from scanner import Scanner

# Assembly 21's control bits, and assembly 71's status byte with the drive state above it.
NET, FORWARD, REVERSE, RESET = 0x60, 0x01, 0x02, 0x04
READY, AT_SPEED_FORWARD, AT_SPEED_REVERSE, FAULTED = 0x0370, 0x04F4, 0x04F8, 0x0761


def run_forward(scanner):
    assert scanner.open() == 0
    scanner.command(NET, 900, until=(READY, 0))
    scanner.command(NET | FORWARD, 900, until=(AT_SPEED_FORWARD, 900))


def test_ethernetip_runs_reverses_and_stops_the_motor(driveport, dissected):
    assert ".so)" in eventually(driveport().log)
    with Scanner(21, 71, 4) as scanner:
        run_forward(scanner)
        scanner.command(NET | REVERSE, 900, until=(AT_SPEED_REVERSE, -900))
        scanner.command(NET, 900, until=(READY, 0))
        assert scanner.connection.sendFwdCloseReq(*scanner.instances) == 0


def test_ethernetip_reads_a_refusal(driveport, dissected):
    driveport()
    with Scanner(21, 71, 6) as scanner:
        assert scanner.open() == 0x0127


def does_not_restart(scanner):
    """With Run held throughout, a reset leaves the drive ready and stopped. Only a new edge starts it."""
    eventually(lambda: scanner.received() == (FAULTED, 0))
    scanner.command(NET | FORWARD | RESET, 900, until=(READY, 0))
    sent = scanner.connection.seqnum
    while scanner.connection.seqnum < sent + 50:
        assert scanner.received() == (READY, 0)
    scanner.command(0, 900, until=(0x0310, 0))
    scanner.command(NET | FORWARD, 900, until=(AT_SPEED_FORWARD, 900))


def test_a_silent_scanner_trips_the_drive_and_reconnecting_does_not_restart_it(driveport):
    driveport()
    with Scanner(21, 71, 4) as scanner:
        run_forward(scanner)
        scanner.connection.stopProduce()
        eventually(lambda: scanner.connection.getAttrSingle(0x29, 1, 13) == [0, b"\x10\x75"])
    with Scanner(21, 71, 4) as scanner:
        scanner.send(NET | FORWARD, 900)
        assert scanner.open() == 0
        does_not_restart(scanner)


def test_an_idle_scanner_trips_the_drive_and_resuming_does_not_restart_it(driveport, dissected):
    driveport()
    with Scanner(21, 71, 4) as scanner:
        run_forward(scanner)
        scanner.idle = True
        eventually(lambda: scanner.received() == (FAULTED, 0))
        scanner.idle = False
        does_not_restart(scanner)


@pytest.mark.parametrize("how", ["unconnected", "routed", "connected"])
def test_pycomm3_reads_and_writes_attributes(driveport, dissected, how):
    driveport(*settings("adapter.control_timeout=600"))
    with CIPDriver(ADDRESS) as plc:
        route = {"connected": how == "connected", "unconnected_send": how == "routed"}

        def get(*path, data_type=None):
            return plc.generic_message(Services.get_attribute_single, *path, data_type=data_type, **route)

        def put(*path, data):
            return plc.generic_message(Services.set_attribute_single, *path, request_data=data, **route)

        assert get(0x01, 1, 1, data_type=UINT).value == 46
        assert put(0x2A, 1, 18, data=UINT.encode(500)).error is None
        assert get(0x2A, 1, 18, data_type=UINT).value == 500
        assert "not settable" in put(0x2A, 1, 7, data=INT.encode(1)).error.lower()
        for path, data in [
            ((0x29, 1, 5), b"\1"),
            ((0x2A, 1, 4), b"\1"),
            ((0x2A, 1, 8), INT.encode(600)),
            ((0x29, 1, 3), b"\1"),
        ]:
            assert put(*path, data=data).error is None
        eventually(lambda: get(0x2A, 1, 7, data_type=INT).value == 600)


def test_pycomm3_identifies_the_device(driveport, dissected):
    driveport()
    identity = CIPDriver.list_identity(ADDRESS)
    assert (identity["ip_address"], identity["product_name"]) == (ADDRESS, "FENA-01 (driveport)")
    assert "ABB" in identity["vendor"] and "AC Drive" in identity["product_type"]


def test_tshark_dissects_every_whole_object(driveport, dissected):
    driveport()
    with CIPDriver(ADDRESS) as plc:
        for class_code in (0x01, 0xF5, 0xF6):
            assert plc.generic_message(Services.get_attributes_all, class_code, 1).error is None


@pytest.mark.parametrize("how", ["unconnected", "multiple", "connected"])
def test_cpppo_reads_and_writes_attributes(driveport, dissected, how):
    driveport()
    operations = attribute_operations(["@0x2A/1/18=(UINT)2500", "@0x2A/1/18", "@0x28/1/15"])
    connector = cpppo_client.implicit if how == "connected" else cpppo_client.connector
    with connector(host=ADDRESS, timeout=30) as connection:
        results = connection.synchronous(operations=operations, multiple=500 if how == "multiple" else 0, timeout=30)
        values = [value for *_, value in results]
    assert values == [True, list(struct.pack("<H", 2500)), list(struct.pack("<H", 1440))]


def test_cpppo_reads_the_product_name(driveport, dissected):
    driveport()
    with proxy_simple(ADDRESS) as device:
        assert list(device.read([("@1/1/7", "SSTRING")])) == [["FENA-01 (driveport)"]]


def test_eds_pie_reads_the_eds_cleanly(caplog):
    with caplog.at_level(logging.WARNING):
        eds = CIP_EDS(output("eds", "fena-01"))
    assert caplog.messages == []
    assert (eds.get_value("Device", "VendCode"), eds.get_value("Device", "ProdType")) == (46, 2)
    second = [field.value for field in eds.get_entry("Connection Manager", "Connection2").fields]
    assert (second[3], second[4], second[7], second[-1]) == (4, "Assem21", "Assem71", "20 04 24 01 2C 15 2C 47")
