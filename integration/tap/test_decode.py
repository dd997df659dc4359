"""`pnrt decode`: recordings of real equipment against tshark, and as other tools save them."""

import csv
import functools
import gzip
import io
import json
import os
import pty
import statistics
import struct
import subprocess
import zlib
from collections import Counter, namedtuple
from itertools import pairwise
from xml.etree import ElementTree

import pytest

from support import captures
from support.network import TIMEOUT, run, tshark, until
from support.product import PNRT, pnrt

ET200SP = "s7-1500_et200sp_full-startup_cyclic.pcap"
LATE = "s7-1500_et200sp_cyclic-only_dcp-setname.pcap"
VERSAMAX = "pcworx_versamax_full-startup_cyclic_release.pcapng"
ALARMS = "s7-1500_p-net_alarms_im0-read_rebuilt-from-hex.pcap"
SUBMODULE = "api slot subslot module_ident submodule_ident input_length output_length".split()

Cyclic = namedtuple("Cyclic", "number time source destination counter")


@pytest.fixture
def folder(reference):
    return reference / "captures"


def output(*arguments):
    result = pnrt("decode", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def decode(*arguments):
    return json.loads(output(*arguments, "--json"))


def table(*arguments):
    return list(csv.DictReader(io.StringIO(output(*arguments, "--csv"))))


def show(element, name):
    return element.find(f".//field[@name='{name}']").get("show")


def numbers(element, name):
    return [int(field.get("show"), 0) for field in element.iterfind(f".//field[@name='{name}']")]


def dissect(path, wanted, layers):
    """tshark's tree of each frame that is wanted."""
    return ElementTree.fromstring(run("tshark", "-nr", path, "-Y", wanted, "-Tpdml", "-J", layers))


def cyclic_frames(path):
    fields = "frame.number frame.time_relative eth.src eth.dst pn_rt.cycle_counter".split()
    return [Cyclic(*row) for row in tshark(path, "pn_rt.cycle_counter", *fields)]


def expected_submodules(connect):
    for block in connect.iterfind(".//field[@name='pn_io.block']"):
        if numbers(block, "pn_io.block_type")[0] != 0x0104:
            continue
        for api in block.iterfind("field[@name='pn_io.api_tree']"):
            names = ("api", "slot_nr", "module_ident_number")
            number, slot, module = (numbers(api, f"pn_io.{name}")[0] for name in names)
            for one in api.iterfind("field[@name='pn_io.submodule_tree']"):
                names = ("subslot_nr", "submodule_ident_number")
                subslot, ident = (numbers(one, f"pn_io.{name}")[0] for name in names)
                ways, sizes = (
                    numbers(one, f"pn_io.{n}")
                    for n in ("data_description", "submodule_data_length")
                )
                lengths = dict(zip(ways, sizes, strict=True))
                yield [number, slot, subslot, module, ident, lengths.get(1, 0), lengths.get(2, 0)]


def connections(packets):
    """Controller, device, cycle and submodules of each Connect call, be it only answered."""
    found = {}
    for packet in packets:
        types = numbers(packet, "pn_io.block_type")
        if types[:1] in ([0x0101], [0x8101]):
            call = show(packet, "dcerpc.dg_act_id"), show(packet, "dcerpc.dg_seqnum")
            ends = show(packet, "eth.src"), show(packet, "eth.dst")
            if types[0] == 0x8101:
                found.setdefault(call, (*reversed(ends), None, []))
            else:
                clock, ratio = (
                    numbers(packet, f"pn_io.{n}")[0]
                    for n in ("send_clock_factor", "reduction_ratio")
                )
                found[call] = (*ends, clock * ratio * 31.25, list(expected_submodules(packet)))
    return list(found.values())


def io_data(packet):
    """Data and IOPS by slot and subslot, as far as tshark shows them."""
    for field in packet.iterfind(".//field[@name='pn_io.io_data_object']"):
        words = field.get("showname").split()
        data = field.find("field[@name='pn.user_data']")
        value = "" if data is None else "0x" + data.get("value")
        yield (int(words[2], 0), int(words[4], 0)), (value, numbers(field, "pn_io.ioxs")[0])


def test_every_recording_is_read_as_tshark_reads_it(folder):
    totals = Counter()
    for path in sorted(folder.glob("*.pcap*")):
        report, cyclic = decode(path), cyclic_frames(path)
        calls = dissect(path, "dcerpc.opnum == 0", "eth dcerpc pn_io_device")
        ours = [
            (
                one["controller_mac"],
                one["device_mac"],
                one["cycle_us"],
                [[sub[key] for key in SUBMODULE] for sub in one["submodules"]],
            )
            for one in report["connections"]
        ]
        assert ours == connections(calls), path.name
        assert report["capture"]["frames"] == len(captures.frames(path))
        assert not any("malformed" in warning for warning in report["warnings"]), path.name
        assert output(path).startswith(f"{report['capture']['frames']} frames in")

        counted = Counter()
        for one in report["connections"]:
            counted[one["device_mac"], one["controller_mac"]] += one["input_frames"]
            counted[one["controller_mac"], one["device_mac"]] += one["output_frames"]
        for one in report["unknown_streams"]:
            counted[one["source_mac"], one["destination_mac"]] += one["frames"]
        assert counted == Counter((one.source, one.destination) for one in cyclic), path.name

        for stream in report["unknown_streams"] + [
            s for one in report["connections"] for s in one["streams"]
        ]:
            check_timing(stream, [one for one in cyclic if one.source == stream["source_mac"]])
        totals.update(
            connections=len(ours), frames=len(cyclic), values=check_values(path, report, cyclic)
        )
    assert totals["connections"] >= 20 and totals["frames"] > 9000 and totals["values"] > 24000


def check_timing(stream, frames):
    steps, intervals = [], []
    for one, other in pairwise(frames):
        steps.append((int(other.counter) - int(one.counter)) % 65536 * 31.25 / stream["cycle_us"])
        if steps[-1] == 1:
            intervals.append((float(other.time) - float(one.time)) * 1e6)
    assert (stream["gaps"], stream["frames_missed"]) == (
        len(steps) - len(intervals),
        sum(steps) - len(steps),
    )
    theirs = [measure(intervals) for measure in (statistics.fmean, min, max, statistics.pstdev)]
    ours = [stream[key] for key in ("mean_us", "min_us", "max_us", "jitter_us")]
    assert ours == pytest.approx(theirs, abs=0.01)


def check_values(path, report, cyclic):
    """Follows the CSV's changes frame by frame. How many values tshark has confirmed."""
    devices = {one["device_mac"] for one in report["connections"]}
    if not (cyclic and devices):
        return 0
    changes, state, checked = {}, {}, 0
    for row in table(path):
        changes.setdefault(row["frame"], []).append(row)
    for frame, packet in zip(cyclic, dissect(path, "pn_rt.cycle_counter", "pn_io"), strict=True):
        for row in changes.get(frame.number, []):
            place = int(row["slot"]), int(row["subslot"])
            state[row["direction"], place] = row["value"], int(row["iops"], 0)
        direction = "input" if frame.source in devices else "output"
        for place, theirs in io_data(packet):
            assert state[direction, place] == theirs, (path.name, frame.number, place)
            checked += 1
    return checked


def test_the_story_tells_what_a_commissioning_engineer_asks(folder):
    report = output(folder / VERSAMAX)
    for words in (
        "to versamax-pns11, from 58.465988 s",
        "At 58.835921 s the controller released the connection.",
        "RT at a cycle of 8ms",
        "Inputs: 46 frames, none missing",
        '"turck": 1 request',
        "port 1 leads to port-004 of siemens-x208-switch",
    ):
        assert words in report
    report = output(folder / ALARMS)
    for words in (
        "process alarm from slot 1 subslot 1",
        "fault comes: short circuit",
        "aborts a connection: the partner sent an error on the alarm channel (CF 81 FD 0B)",
    ):
        assert words in report
    order_id = run(
        "tshark", "-r", folder / ALARMS, "-Y", "pn_io.order_id", "-Tfields", "-epn_io.order_id"
    )
    assert f'order number "{order_id.strip()}"' in report
    report = output(folder / "siemens-lab_read-diagnosis-0x800c_rpc-only.pcap")
    assert "slot 0 subslot 0x8001: standing fault: the engineered neighbour is missing" in report
    assert "module 0x00004d4d stands in" in output(folder / ET200SP)
    assert "is told to take the address 192.168.0.10/24" in output(folder / "x208_dcp-set-ip.pcap")


def test_cyclic_data_without_a_start_up_are_raw_until_a_layout_is_given(folder):
    report = decode(folder / LATE)
    assert report["connections"] == [] and len(report["unknown_streams"]) == 2
    assert "--layouts" in output(folder / LATE)
    assert decode(folder / LATE, "--layouts", folder / VERSAMAX)["connections"] == []

    joined = decode(folder / LATE, "--layouts", folder / ET200SP)
    (connection,) = joined["connections"]
    assert (connection["layout"], joined["unknown_streams"]) == ("earlier", [])
    assert (connection["input_frames"], connection["output_frames"]) == (2685, 2671)
    (raw,) = (
        one for one in report["unknown_streams"] if one["source_mac"] == connection["device_mac"]
    )
    (analog,) = (one for one in connection["submodules"] if one["slot"] == 5)
    assert analog["input"]["data"] == raw["data"][2 * 11 : 2 * 43]


def test_a_gsdml_gives_names_and_signals(folder, reference):
    path, files = folder / "pc-driver_simocode_connect_cyclic_lldp.pcapng", reference / "gsdml"
    (connection,) = decode(path, "--gsdml", files)["connections"]
    assert "V2.43-SIEMENS-SIMOCODE" in connection["gsdml"]
    root = ElementTree.parse(connection["gsdml"])
    texts = {text.get("TextId"): text.get("Value") for text in root.find(".//{*}PrimaryLanguage")}
    ours = connection["submodules"][-1]
    modules = root.iterfind(".//{*}ModuleItem")
    module = next(
        one for one in modules if int(one.get("ModuleIdentNumber"), 0) == ours["module_ident"]
    )
    assert ours["module_name"] == texts[module.find("{*}ModuleInfo/{*}Name").get("TextId")]

    forms = {"Unsigned8": "B", "Unsigned16": "H", "Unsigned32": "I", "Float32": "f"}
    items = module.findall(".//{*}Input/{*}DataItem")
    form = "".join(forms.get(item.get("DataType"), f"{item.get('Length')}s") for item in items)
    values = struct.unpack(">" + form, bytes.fromhex(ours["input"]["data"]))
    signals = {one["name"]: one["value"] for one in ours["input"]["signals"]}
    for item, value in zip(items, values, strict=True):
        assert signals[texts[item.get("TextId")]] == (
            value.hex() if isinstance(value, bytes) else value
        )
    one_file = ["--gsdml", connection["gsdml"]]
    assert {row["signal"] for row in table(path, *one_file)} == {"", *signals}

    result = pnrt("decode", folder / VERSAMAX, *one_file)
    assert result.returncode == 0 and "no GSDML for vendor 0x015A" in result.stderr


@functools.cache
def recording(path):
    """The nanoseconds and bytes of each frame."""
    times = run("tshark", "-r", path, "-Tfields", "-eframe.time_epoch").replace(".", "").split()
    return [
        (int(time), frame.raw) for time, frame in zip(times, captures.frames(path), strict=True)
    ]


def pcap(frames, link=1, order="<", unit=1000):
    magic = 0xA1B2C3D4 if unit == 1000 else 0xA1B23C4D
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, 65535, link)]
    for time, raw in frames:
        parts.append(
            struct.pack(order + "4I", time // 10**9, time % 10**9 // unit, len(raw), len(raw)) + raw
        )
    return b"".join(parts)


def pcapng(frames, order):
    """Frames take turns on two interfaces, of which one has nanoseconds and a Latin-1 name."""

    def block(kind, form, *fields, data=b""):
        body = struct.pack(order + form, *fields) + data + bytes(-len(data) % 4)
        length = struct.pack(order + "I", len(body) + 12)
        return struct.pack(order + "I", kind) + length + body + length

    parts = [block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1), block(1, "HHI", 1, 0, 0)]
    parts.append(block(1, "HHI HH4s HHB3x I", 1, 0, 0, 2, 4, b"B\xfcro", 9, 1, 9, 0))
    for number, (time, raw) in enumerate(frames):
        units = time if number % 2 else time // 1000
        parts.append(
            block(6, "5I", number % 2, *divmod(units, 2**32), len(raw), len(raw), data=raw)
        )
    return b"".join(parts)


def each(frames, change):
    return [(time, changed) for time, raw in frames for changed in change(raw)]


def untagged(raw):
    return raw[:12] + raw[16:] if raw[12:14] == b"\x81\x00" else raw


def ip_fragments(raw):
    """Pieces of 200 bytes, the last one first."""
    if raw[12:14] != b"\x08\x00":
        return [raw]
    data, pieces = raw[34 : 14 + int.from_bytes(raw[16:18])], []
    for at in range(0, len(data), 200):
        piece, more = data[at : at + 200], 0x2000 * (at + 200 < len(data))
        head = raw[:16] + (20 + len(piece)).to_bytes(2) + raw[18:20] + (more + at // 8).to_bytes(2)
        pieces.insert(0, head + raw[22:34] + piece)
    return pieces


def essence(report):
    """All that does not depend on how the frames were recorded."""
    for connection in report["connections"]:
        for stream in connection["streams"]:
            del stream["duplicates"], stream["destination_mac"]
    events = [(event["time"], event["text"]) for event in report["events"]]
    return report["connections"], report["stations"], report["unknown_streams"], events


@pytest.fixture
def frames(folder):
    return recording(folder / ET200SP)[:400]


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "capture").write_bytes(content)
        return tmp_path / "capture"

    return saved


def test_every_form_of_a_recording_tells_the_same(frames, saved):
    forms = {
        "nanoseconds": pcap(frames, unit=1),
        "big-endian": pcap(frames, order=">"),
        "gzip": gzip.compress(pcap(frames)),
        "two sections in gzip": b"".join(
            map(gzip.compress, (pcapng(frames[:20], "<"), pcapng(frames[20:], ">")))
        ),
        "cooked": pcap(
            each(frames, lambda raw: [b"\0\3\0\1\0\6" + raw[6:12] + b"\0\0" + raw[12:]]), 113
        ),
        "cooked 2": pcap(
            each(
                frames,
                lambda raw: [raw[12:14] + b"\0\0\0\0\0\2\0\1\3\6" + raw[6:12] + b"\0\0" + raw[14:]],
            ),
            276,
        ),
        "checksums": pcap(each(frames, lambda raw: [raw + zlib.crc32(raw).to_bytes(4, "little")])),
        "no tags": pcap(each(frames, lambda raw: [untagged(raw)])),
        "an outer tag": pcap(each(frames, lambda raw: [raw[:12] + b"\x88\xa8\0\7" + raw[12:]])),
        "twice": pcap(each(frames, lambda raw: [raw, untagged(raw)])),
        "IP fragments": pcap(each(frames, ip_fragments)),
    }
    clean = essence(decode(saved(pcap(frames))))
    assert clean[0][0]["state"] == "running" and clean[0][0]["records"]
    for name, content in forms.items():
        assert essence(decode(saved(content))) == clean, name


def test_a_row_is_written_for_each_signal_that_changes(frames, saved, reference):
    device = frames[12][1][6:12]
    time, raw = next(frame for frame in reversed(frames) if frame[1][6:12] == device)
    counter = (int.from_bytes(raw[-4:-2]) + 64) % 65536
    switched = raw[:24] + b"\x05" + raw[25:-4] + counter.to_bytes(2) + raw[-2:]
    path = saved(pcap([*frames, (time + 2_000_000, switched)]))
    rows = table(path, "--gsdml", reference / "gsdml/GSDML-V2.31-Siemens-ET200SP-20150812.xml")
    assert [
        (row["slot"], row["signal"], row["value"]) for row in rows if row["frame"] == "401"
    ] == [
        ("1", "Inputs", "5"),
        ("1", "Inputs: Bit 0", "1"),
        ("1", "Inputs: Bit 2", "1"),
    ]


def test_a_fragmented_write_has_all_its_records(folder):
    path = folder / "siemens-lab_irt_fragmented-rpc-write_rpc-only.pcap"
    fields = ("-Tfields", "-epn_io.index", "-epn_io.record_data_length")
    columns = run("tshark", "-r", path, "-Y", "frame.number == 13", *fields).split()
    theirs = sorted(
        zip(*([int(n, 0) for n in column.split(",")[1:]] for column in columns), strict=True)
    )
    records = decode(path)["connections"][1]["records"]
    assert sorted((one["index"], len(one["data"]) // 2) for one in records) == theirs
    assert {one["status"] for one in records} == {"00000000"}


def test_one_direction_is_enough(frames, saved, folder):
    (whole,) = decode(saved(pcap(frames)))["connections"]

    def only(sender, *options):
        own = [frame for frame in frames if frame[1][6:12].hex(":") == whole[sender]]
        (connection,) = decode(saved(pcap(own)), *options)["connections"]
        return connection

    def data(connection, way):
        return [one[way] and one[way]["data"] for one in connection["submodules"]]

    down, up = only("controller_mac"), only("device_mac")
    assert (down["input_frames"], down["output_frames"]) == (0, whole["output_frames"])
    assert data(down, "output") == data(whole, "output")
    assert (up["layout"], up["input_frames"], up["submodules"]) == (
        "missing",
        whole["input_frames"],
        [],
    )
    assert data(only("device_mac", "--layouts", folder / ET200SP), "input") == data(whole, "input")


def test_a_failure_is_told_with_its_reason(frames, saved):
    def summary(frames):
        (connection,) = decode(saved(pcap(frames)))["connections"]
        return connection["state"], connection["summary"]

    (time, response), device = frames[28], frames[28][1][6:12]
    status = bytes.fromhex("db814004")[:: -1 if response[46] & 0x10 else 1]
    state, words = summary([*frames[:12], (time, response[:122] + status + response[126:])])
    assert state == "refused" and "takes no more connections" in words
    assert summary(frames[:12])[0] == "unanswered"
    assert "PrmEnd" in summary(frames[:60])[1]
    state, words = summary(
        frames[:200] + [frame for frame in frames[200:] if frame[1][6:12] != device]
    )
    assert state == "silent" and "input frames stopped" in words


def test_a_new_connect_does_not_hide_what_went_wrong(frames, saved):
    (time, connect), device = frames[11], frames[28][1][6:12]
    # Another activity makes it another call.
    again = time + 10**10, connect[:82] + bytes(16) + connect[98:]
    unplugged = frames[:200] + [frame for frame in frames[200:] if frame[1][6:12] != device]
    for before, words in (
        (frames[:12], "no answer from the device"),
        ([*frames[:12], frames[28]], "(PrmEnd) is missing"),
        (unplugged, "input frames stopped"),
    ):
        first, _ = decode(saved(pcap([*before, again])))["connections"]
        assert first["state"] == "replaced"
        assert words in first["summary"] and first["summary"].endswith("a new Connect.")


def test_a_name_that_is_lost_or_there_twice_is_told(frames, saved):
    (_, request), (time, answer) = frames[0], frames[8]
    later = [(time + n * 10**9, request) for n in (1, 2)]
    assert decode(saved(pcap(frames[:9] + later[:1])))["unanswered_names"] == []
    report = output(saved(pcap(frames[:9] + later)))
    assert '"io-devicexb15b32": 2 requests from 28:63:36:86:59:82 since the last answer' in report
    assert "!" not in report

    report = output(saved(pcap([*frames[:9], (time, answer[:11] + b"\x75" + answer[12:])])))
    for words in "91:75 has this name too", "91:74 has this name too", "has this IP address too":
        assert words in report


def test_a_file_cut_short_yields_what_it_holds(frames, saved):
    for whole in (pcap(frames), pcapng(frames, "<"), gzip.compress(pcap(frames), 0)):
        result = pnrt("decode", saved(whole[:-30]), "--json")
        assert result.returncode == 0 and "cut short after frame 399" in result.stderr
        assert json.loads(result.stdout)["connections"][0]["input_frames"] > 150


def test_what_is_no_capture_gets_one_error(saved, tmp_path, frames):
    for content, words in (
        (b"", "is empty"),
        (pcap([])[:10], "ends within its header"),
        ('\ufeff<?xml version="1.0"?>'.encode("utf-16-le"), "is XML"),
        (b"No.,Time,Source\r\n", "is text"),
        (b"PK\3\4", "archive"),
        (bytes(range(256)), "no pcap or pcapng"),
        (pcap(frames, link=105), "not Ethernet"),
    ):
        for options in ([], ["--csv"]):
            result = pnrt("decode", saved(content), *options)
            assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
            assert words in result.stderr
    for path in (tmp_path, tmp_path / "missing"):
        assert "name a readable pcap" in pnrt("decode", path).stderr
    empty = saved(pcap([]))
    assert "no connection starts in it" in pnrt("decode", empty, "--layouts", empty).stderr


def test_names_from_the_wire_stay_text(frames, saved):
    name = b'=1+1;=2\n"\x1b[2J,xy'
    path = saved(pcap(each(frames, lambda raw: [raw.replace(b"io-devicexb15b32", name)])))
    assert decode(path)["connections"][0]["device_name"] == name.decode()
    assert {row["station"] for row in table(path)} == {"'=1+1,=2\ufffd\"\ufffd[2J,xy"}
    assert "\x1b" not in output(path) and "=2\\n" in output(path)


def test_an_encoder_telegram_is_known_by_api_and_ident(wire, plc):
    plc.connect()
    plc.set_output(1, 2, bytes.fromhex("04002000"))
    telegrams = set()
    until(lambda: telegrams.add(bytes(plc.inputs(1, 2))) or len(telegrams) > 5, "a turning shaft")
    plc.release()
    until(lambda: wire.tshark("dcerpc.opnum == 1", "frame.number"), "the Release")

    rows = [row for row in table(wire.path) if (row["slot"], row["subslot"]) == ("1", "2")]
    values = {(row["signal"], int(row["value"])) for row in rows}
    assert {("G1_XIST1", int.from_bytes(telegram[4:8])) for telegram in telegrams} <= values
    assert {("STW2_ENC", 0x0400), ("G1_STW", 0x2000)} <= values
    assert "Standard telegram 81" in output(wire.path)


def test_progress_shows_on_a_terminal(frames):
    ours, theirs = pty.openpty()
    os.set_blocking(ours, False)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": theirs}
    with subprocess.Popen([PNRT, "decode", "/dev/stdin"], **pipes) as process:
        process.stdin.write(pcap([]))

        def shows():
            process.stdin.write(pcap(frames)[24:])
            try:
                return b"reading: " in os.read(ours, 100)
            except BlockingIOError:
                return False

        until(shows, "the progress")
        process.stdin.close()
        assert process.wait(TIMEOUT) == 0
    os.close(ours)
    os.close(theirs)
