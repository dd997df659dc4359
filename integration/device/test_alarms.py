"""Alarms and diagnosis, raised through the rig and acknowledged by profinet-py."""

from profinet.protocol import PNRPCHeader

from support.network import DEVICE_MAC, PLC_MAC, until

DIAGNOSIS, PROCESS, PULL, PLUG, RETURN = 1, 2, 3, 4, 0xB


def cause(plc, command):
    """Has the application do something, and returns the alarm that comes of it."""
    count = len(plc.alarms)
    assert plc.device.ask(command) == "ok"
    return until(lambda: plc.alarms[count:], f"the alarm of {command!r}")[0]


def problem_indicator(plc, is_set):
    until(lambda: plc.read((0, 0), 0xF820)[94] == (0x15 if is_set else 0x35), "DataStatus")


def test_process_alarms_come_in_order_on_the_high_priority(bench, wire):
    assert bench.device.ask("process 0 3 1 4").startswith("no controller")
    bench.connect()
    assert [bench.device.ask(f"process 0 3 1 {n}") for n in range(1, 21)] == ["ok"] * 20
    until(lambda: len(bench.alarms) == 20, "all alarms")
    found = [(a.alarm_type, a.slot_number, a.alarm_sequence_number) for a in bench.alarms]
    assert found == [(PROCESS, 3, number) for number in range(20)]
    assert bench.alarms[2].raw_payload == b"\x00\x10\xa5\xa5\xa5"
    assert bench.device.ask("process 0 3 1 999").startswith("the controller takes at most")
    sent = wire.ours("pn_io.alarm_type", "pn_rt.frame_id", "vlan.priority")
    assert {tuple(row) for row in sent} == {(str(0xFC01), "6")}


def test_a_fault_comes_and_goes_with_the_problem_indicator(bench, wire):
    bench.connect()
    alarm = cause(bench, "appear 0 2 1 5 6 0")
    assert (alarm.alarm_type, alarm.slot_number, alarm.module_ident_number) == (1, 2, 0xFA100008)
    assert alarm.channel_diagnosis and alarm.submodule_diagnosis_state and alarm.ar_diagnosis_state
    assert alarm.raw_payload.hex(" ", 2) == "8000 0005 2800 0006"
    problem_indicator(bench, True)
    assert bench.read((0, 0), 0xE002)[-2:] == b"\x80\x40"
    cause(bench, "appear 0 2 1 5 1 0")
    assert cause(bench, "disappear 0 2 1 5 6 0").raw_payload.hex(" ", 2) == "8000 0005 3800 0006"
    alarm = cause(bench, "disappear 0 2 1 5 1 0")
    assert (alarm.alarm_type, alarm.raw_payload[4], alarm.ar_diagnosis_state) == (
        DIAGNOSIS,
        0x30,
        0,
    )
    problem_indicator(bench, False)
    statuses = [status for (status,) in wire.ours("pn_rt.cycle_counter", "pn_rt.ds")]
    assert (statuses[0], set(statuses)) == ("0x35", {"0x35", "0x15"})
    assert {p for (p,) in wire.ours("pn_io.alarm_type", "vlan.priority")} == {"5"}


def test_each_index_finds_its_diagnosis(bench, wire):
    bench.connect()
    required = cause(bench, "appear 0 3 1 1 256 1")
    assert (
        required.raw_payload.hex(" ", 2) == "8100 0f00 0008 0100 0000 0000 0001 8000 0001 2a00 0100"
    )
    cause(bench, "appear 0 3 1 2 257 2 7 99")
    cause(bench, f"appear 0 2 1 3 258 {1 << 20}")
    problem_indicator(bench, False)
    cause(bench, f"appear 0 2 1 4 259 {1 << 28} 8 0")
    cause(bench, f"appear {0x3D00} 1 1 5 260 0")
    problem_indicator(bench, True)
    # For the maintenance indices tshark reads one block only, so each of them finds one here.
    expected = {
        (0x800C, (3, 1)): [1, 2],
        (0x800A, (3, 1)): [],
        (0x8010, (3, 1)): [1],
        (0xC011, (3, 0)): [2],
        (0xC013, (2, 0)): [3],
        (0xE00B, (0, 0)): [4, 5],
        (0xE012, (0, 0)): [1],
        (0xF00C, (0x3D00, 0, 0)): [5],
        (0xF80C, (0, 0)): [3, 4, 1, 2, 5],
    }
    for index, address in expected:
        bench.read(address, index)
    reads = "pn_io.block_type == 0x8009 && pn_io.index != 0xf820"
    until(lambda: len(wire.ours(reads, "pn_io.index")) == len(expected))
    found = [
        [int(number, 16) for number in numbers.split(",") if number not in ("", "0x8000")]
        for (numbers,) in wire.ours(reads, "pn_io.channel_number")
    ]
    assert found == list(expected.values())


def test_a_diagnosis_that_gets_worse_goes_and_comes(bench):
    bench.connect()
    cause(bench, "appear 0 2 1 0 7 1")
    cause(bench, "appear 0 2 1 0 7 0")
    until(lambda: len(bench.alarms) == 3, "both alarms")
    found = [(alarm.alarm_type, alarm.raw_payload[-4:-2].hex()) for alarm in bench.alarms]
    assert found == [(DIAGNOSIS, "2a00"), (DIAGNOSIS, "3200"), (DIAGNOSIS, "2800")]


def test_a_standing_fault_is_told_at_start_up_without_an_alarm(bench):
    assert bench.device.ask("appear 0 2 1 0 6 0") == "ok"
    bench.start()
    assert bench.finish()[-2:] == b"\x80\x40"
    assert cause(bench, "disappear 0 2 1 0 6 0").alarm_sequence_number == 0


def test_pull_and_plug(bench, wire):
    bench.connect()
    assert cause(bench, "pull 0 3 2").alarm_type == PULL
    until(lambda: not bench.is_good(3, 2), "bad IOPS")
    assert bench.is_good(3, 1) and bench.read((0, 0), 0xE002)[-2:] == b"\x98\x00"
    alarm = cause(bench, "plug 0 3 2")
    assert (alarm.alarm_type, alarm.submodule_ident_number) == (PLUG, 0x32)
    assert not bench.is_good(3, 2)
    bench.ar.control(PNRPCHeader.CONTROL, 0x0111, 1, alarm.alarm_sequence_number)
    until(lambda: bench.is_good(3, 2), "good IOPS")
    until(lambda: wire.ours("pn_io.block_type == 0x0113", "frame.number"), "ApplicationReady")


def test_return_of_submodule(bench):
    bench.connect()
    assert bench.device.ask("fail 0 2 1") == "ok"
    until(lambda: not bench.is_good(2, 1), "bad IOPS")
    assert cause(bench, "return 0 2 1").alarm_type == RETURN
    until(lambda: bench.is_good(2, 1), "good IOPS")


def test_an_alarm_that_nobody_confirms_is_repeated_and_ends_the_connection(bench, wire):
    bench.connect()
    for listener in bench.listeners:
        listener.stop()
    assert bench.device.ask("process 0 3 1 1") == "ok"
    bench.device.logged("an alarm was never confirmed")
    until(lambda: wire.ours("pn_io.pdu_type.type == 4", "pn_io.error_code2") == [["8"]], "ERR-RTA")
    assert wire.ours("pn_io.alarm_type", "pn_io.send_seq_num") == [["0xffff"]] * 4


def test_an_alarm_from_the_controller_gets_an_alarm_ack(bench, link, wire):
    bench.connect()
    for listener in bench.listeners:
        listener.stop()
    # Those of the request and the response, which tshark repeats in its summaries.
    theirs, ours = (it[2:6] for (it,) in wire.tshark("pn_io.alarmcr_type", "pn_io.localalarmref"))
    start = f"{DEVICE_MAC} {PLC_MAC} 8892 fc01 {ours} {theirs}".replace(":", "")
    alarm = "0001 001c 0100 0002 00000000 0003 0001 00000001 00000001 0007 0000 00000000"
    with link.far.packet_socket(0) as sock:
        sock.send(bytes.fromhex(f"{start} 11 11 ffff fffe 0020 {alarm}"))
    fields = "pn_io.send_seq_num", "pn_io.ack_seq_num", "_ws.col.Info"
    bench.device.logged("refused the controller's alarm")
    ack, answer = until(lambda: (it := wire.ours("pn_io.pdu_type", *fields))[1:] and it)[:2]
    # The numbers are those with which a recorded S7-1500 answers its device's first alarm.
    assert ack[:2] == ["0xfffe", "0xffff"] and ack[2].endswith("ACK-RTA")
    assert answer[:2] == ["0xffff", "0xffff"]
    assert "Alarm Ack High, Alarm Ack, Process, Slot: 0x3/0x1" in answer[2]
    assert "Alarm Type Not Supported" in answer[2]
