"""Files at and beyond the limits of docs/limits.md, under a cap on memory and processor time."""

import io
import json
import os
import struct
import subprocess
import zipfile

import pytest

from support.product import PNRT, ROOT, pnrt

MIB = 1 << 20
SAMPLE = (ROOT / "protocol/src/gsdml/read/sample.xml").read_text()
DEVICE = '[device]\nname = "a"\n'
TWIN = DEVICE + 'gsdml = "device.xml"\n'
SECTION = struct.pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28)
slow = pytest.mark.trial("files", quick=False)


def capped(folder, command, files, seconds, mebibytes=1024):
    """Runs a command on the first of `files`. Gives its status, messages and resource usage."""
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    caps = ["prlimit", f"--data={mebibytes * MIB}", f"--cpu={seconds}", "--core=0"]
    command = [*caps, PNRT, *command.split(), next(iter(files))]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
        messages = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    for name in files:
        (folder / name).unlink()
    return os.waitstatus_to_exitcode(status), messages, usage


def each(count, text):
    return "".join(text.replace("#", str(number)) for number in range(1, count + 1))


def config(text, **others):
    files = {name.replace("_", "."): content for name, content in others.items()}
    return "check", {"device.toml": text} | files


def modules(count, keys):
    return DEVICE + each(count, f"[[module]]\nslot = #\n{keys}\n")


def switches(count, channels, keys=""):
    keys = f'type = "digital-input"\nprofile = "plain"\nchannels = {channels}\n{keys}'
    return modules(count, keys)


def records(count, length):
    record = f"[[module.record]]\nindex = #\nlength = {length}\n"
    return modules(1, 'type = "custom"\nident = 1') + each(count, record)


def submodules_with_records(count, records):
    own = each(records, "{ index = #, length = 65535 },")
    submodule = f"[[module.submodule]]\nsubslot = #\nrecord = [{own}]\n"
    return modules(1, 'type = "custom"\nident = 1') + each(count, submodule)


def recording(content, columns=1):
    signals = each(columns, '"1/1/DI_#", ')
    tie = f'[[csv]]\nfile = "a.csv"\nperiod_ms = 1\nsignal = [{signals}]\n'
    return config(switches(1, columns) + tie, a_csv=content)


def recordings(count, content):
    ties = each(count, '[[csv]]\nfile = "a.csv"\nperiod_ms = 1\nsignal = "#/1/DI_1"\n')
    return config(switches(count, 1) + ties, a_csv=content)


def sheet(rows, columns):
    return recording(each(columns, "1/1/DI_#;") + "\n" + ("1;" * columns + "\n") * rows, columns)


def inside(element, text):
    return SAMPLE.replace(f"<{element}>", f"<{element}>{text}", 1)


def gsdml(content):
    return "inspect", {"device.xml": content}


def catalogue(count):
    start, end = SAMPLE.index('<ModuleItem ID="Qualified"'), SAMPLE.index('<ModuleItem ID="Drive"')
    items = each(count, SAMPLE[start:end].replace('"Qualified"', '"M#"').replace("0x20", "0x1#"))
    references = each(count, '<ModuleItemRef ModuleItemTarget="M#" AllowedInSlots="1..2"/>')
    return inside("ModuleList", items).replace("<UseableModules>", f"<UseableModules>{references}")


def twin(slots, items=0, use="Allowed"):
    text = inside("Input", '<DataItem DataType="Unsigned8" TextId="On"/>' * items)
    text = text.replace('"0..3"', f'"0..{slots}"')
    return text.replace('AllowedInSlots="1..2"', f'{use}InSlots="1..{slots}"')


def shared(fields, values, text="Quantity"):
    """So many fields with one name, and one list of values with that name."""
    field = '<Ref DataType="Bit" ByteOffset="0" TextId="Q" ValueItemTarget="Many"/>'
    record = f'<ParameterRecordDataItem Index="9" Length="1">{field * fields}'
    assignments = each(values, '<Assign Content="#" TextId="Q"/>')
    many = f'<ValueItem ID="Many"><Assignments>{assignments}</Assignments></ValueItem>'
    return (
        inside("RecordDataList", f"{record}</ParameterRecordDataItem>")
        .replace("<ValueList>", f"<ValueList>{many}")
        .replace("<PrimaryLanguage>", f'<PrimaryLanguage><Text TextId="Q" Value="{text}"/>')
    )


def zipped(*members, depth=1):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        for number, content in enumerate(members):
            file.writestr(f"{number}.zip" if content[:2] == b"PK" else f"{number}.xml", content)
    return archive.getvalue() if depth == 1 else zipped(archive.getvalue(), depth=depth - 1)


def understated(archive):
    return archive.replace(struct.pack("<I", 60 * MIB), struct.pack("<I", MIB))


def capture(count):
    """Streams without a connection, more than are remembered."""
    frames = (
        b"\2\0\0\0\0\1\2\0" + struct.pack(">IHH40xHBx", n % 2000, 0x8892, 0x8000, n % 65536, 0x35)
        for n in range(count)
    )
    packets = (struct.pack("<4I", n // 1000, n % 1000, 60, 60) + it for n, it in enumerate(frames))
    header = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 65535, 1)
    return "decode", {"a.pcap": header + b"".join(packets)}


def beyond(words, make, *marks):
    return pytest.param(make, words, id=words, marks=marks or pytest.mark.trial("files"))


FAULTS = "simulate_faults = [" + '{ fault = "supply" },' * 257 + "]"
RAMPS = "simulate.ramp = [" + "{ rpm = 1, duration_s = 1 }," * 257 + "]"
RECORDS = '<ParameterRecordDataItem Index="1" Length="65535"/>' * 5000
SUBSLOTS = twin(32767).replace('"Plain 1"', '"Plain 1" FixedInSubslots="1..99"')
NAMES = twin(3000).replace('Name TextId="Inputs"', f'Name TextId="{"a" * MIB}"')
RANGES = SAMPLE.replace('AllowedValues="', f'AllowedValues="{"0 " * 4_000_000}', 1)
BLOCK = SECTION + struct.pack("<III", 6, 17 * MIB, 0)
BEYOND = [
    beyond("larger than 16 MiB", lambda: config(DEVICE + " " * 16 * MIB)),
    beyond("more than 255 characters", lambda: config(f'{DEVICE}vendor = "{"a" * 256}"')),
    beyond("300,000 opening", lambda: config(f"a = [{'{a=1},' * 700_000}]")),
    beyond("3 million words", lambda: config(f"a = [{'1,' * 7 * MIB}]")),
    beyond("unknown key", lambda: config(f"{DEVICE}{'a' * MIB} = 1")),
    beyond("nested", lambda: config(f"{DEVICE}vendor = {'[' * 50_000}")),
    beyond("nested", lambda: config(f"{DEVICE}{'a.' * 50_000}a = 1")),
    beyond("100,000 channels", lambda: config(switches(5000, 11_000))),
    beyond("64 MiB of records", lambda: config(records(20_000, 65_535))),
    beyond("64 MiB of records", lambda: config(submodules_with_records(200, 100))),
    beyond("more than 256 entries", lambda: config(switches(1, 11_000, FAULTS))),
    beyond("more than 256 entries", lambda: config(modules(1, f'type = "encoder"\n{RAMPS}'))),
    beyond("up to 64 MiB", lambda: recording(bytes(64 * MIB + 1))),
    beyond("5 million values", lambda: recording(each(100, "1/1/DI_#;") + "\n1" * 60_000, 100)),
    beyond("16,384 columns", lambda: recording("1/1/DI_1" + ";" * MIB + "\n1")),
    beyond("first 200 rows", lambda: recording("a\n" * 200 + "1/1/DI_1\n1\n")),
    beyond("more than 64 MiB", lambda: gsdml(bytes(64 * MIB + 1))),
    beyond("64 levels", lambda: gsdml(inside("ProfileBody", "<a>" * MIB))),
    beyond("256 MiB of names", lambda: gsdml(inside("RecordDataList", RECORDS))),
    beyond("entities", lambda: gsdml('<!DOCTYPE a [<!ENTITY b "c">]><ISO15745Profile>')),
    beyond("within three others", lambda: gsdml(zipped(SAMPLE.encode(), depth=4))),
    beyond("a million ways", lambda: config(TWIN, device_xml=SUBSLOTS)),
    beyond("100,000 channels", lambda: config(TWIN, device_xml=twin(32767, 1000, "Used"))),
    beyond("64 MiB of module names", lambda: config(TWIN, device_xml=NAMES)),
    beyond("256 MiB of names", lambda: gsdml(RANGES), slow),
    beyond(
        "1 GiB of output", lambda: ("inspect --json", gsdml(shared(1100, 0, "a" * MIB))[1]), slow
    ),
    beyond("all recordings", lambda: recordings(2, "1/1/DI_1;2/1/DI_1" + "\n1" * 2_600_000), slow),
    beyond("4 million", lambda: gsdml(inside("ProfileBody", "<a/>" * 4_000_000)), slow),
    beyond("over 256 MiB", lambda: gsdml(zipped() + bytes(256 * MIB)), slow),
    beyond("over 1 GiB", lambda: gsdml(zipped(*[bytes(60 * MIB)] * 18)), slow),
    beyond("over 1 GiB", lambda: gsdml(understated(zipped(*[bytes(60 * MIB)] * 18))), slow),
]


@pytest.mark.parametrize(("make", "words"), BEYOND)
def test_beyond_a_limit_comes_one_short_refusal(make, words, tmp_path, size):
    status, messages, usage = capped(tmp_path, *make(), seconds=size(15, 120))
    print(f"{words}: {usage.ru_utime + usage.ru_stime:.1f} s")
    assert status == 1, messages[:1000]
    (message,) = messages.splitlines()
    assert words in message and len(message) < 1000


@pytest.mark.trial("files")
def test_a_capture_is_read_up_to_a_block_beyond_the_limit(tmp_path):
    status, messages, _ = capped(tmp_path, "decode", {"a.pcapng": BLOCK}, seconds=15)
    assert status == 0 and "a block of impossible length" in messages


def test_fields_that_share_a_list_take_its_memory_once(tmp_path):
    files = {"device.xml": shared(8000, 570, "Measured quantity of one of the phases")}
    commands = "inspect", "inspect --json", "init --from-gsdml"
    for command, given in [*((it, files) for it in commands), config(TWIN, **files)]:
        status, messages, _ = capped(tmp_path, command, given, seconds=15, mebibytes=64)
        assert status == 0, messages

    for count, is_repeated in (10, True), (8000, False):
        (path := tmp_path / "device.xml").write_text(shared(count, 570))
        found = json.loads(pnrt("inspect", "--json", path).stdout)
        submodules = (it for module in found["modules"] for it in module["submodules"])
        (record,) = (r for it in submodules for r in it.get("records", []) if r["index"] == 9)
        many, field = found["value_lists"][0], record["fields"][-1]
        assert (field["value_list"], many["id"], len(many["values"])) == ("Many", "Many", 570)
        assert field["values"] == (many["values"] if is_repeated else None)


NOTE = '[[module]]\nstation = "a"\nslot = #\n'
TIE = '[[gpio]]\nchip = "a"\nline = #\nsignal = "#/1/DI_1"\n'
CUSTOM = modules(1, 'type = "custom"\nident = 1\n[[module.submodule]]\nsubslot = 1')
OTHER_SUBMODULE = "[[module.submodule]]\nsubslot = 1\nident = 1#\nalternative = true\n"
OTHER_MODULE = (
    '[[module]]\nslot = 1\ntype = "custom"\nident = 1#\nalternative = true\nprocess_alarms = true\n'
)
BELOW = {
    "modules": lambda n: config(switches(1000 * n, 8)),
    "channels": lambda n: config(switches(n, 9000)),
    "records": lambda n: config(records(2000 * n, 100)),
    "alternative modules": lambda n: config(CUSTOM + each(4000 * n, OTHER_MODULE)),
    "alternative submodules": lambda n: config(CUSTOM + each(4000 * n, OTHER_SUBMODULE)),
    "alternatives in our GSDML": lambda n: (
        "gsdml --out .",
        config(CUSTOM + each(1000 * n, OTHER_SUBMODULE) + each(1000 * n, OTHER_MODULE))[1],
    ),
    "ties": lambda n: config(switches(500 * n, 8) + each(500 * n, TIE)),
    "a tap's modules": lambda n: config("[tap]\n" + each(2000 * n, NOTE)),
    "modules in our GSDML": lambda n: (
        "gsdml --out .",
        config(modules(1000 * n, 'type = "custom"\nident = #\nprocess_alarms = true'))[1],
    ),
    "rows": lambda n: sheet(10_000 * n, 2),
    "columns": lambda n: sheet(200, 50 * n),
    "modules in a vendor's GSDML": lambda n: gsdml(catalogue(300 * n)),
    "modules of a twin": lambda n: config(TWIN, device_xml=catalogue(300 * n)),
    "slots of a twin": lambda n: config(TWIN, device_xml=twin(3000 * n, use="Used")),
    "files in a ZIP": lambda n: gsdml(zipped(*[SAMPLE.encode()] * 200 * n)),
    "frames": lambda n: capture(20_000 * n),
}


@slow
@pytest.mark.parametrize("kind", BELOW)
def test_ten_times_the_input_costs_about_ten_times_as_much(kind, tmp_path):
    def seconds(factor):
        runs = [capped(tmp_path, *BELOW[kind](factor), seconds=120) for _ in range(2)]
        assert all(status == 0 for status, _, _ in runs), runs[0][1][:1000]
        return min(usage.ru_utime + usage.ru_stime for _, _, usage in runs)

    small, large = seconds(1), seconds(10)
    print(f"{kind}: {small:.2f} s, then {large:.2f} s, {large / small:.1f} times")
    assert large < 16 * small


@slow
def test_the_largest_files_fit_the_cap(tmp_path):
    longest = recordings(1, "1/1/DI_1" + "\n1" * 5_000_000)
    most_tables = config(f"a = [{'{a=1},' * 299_000}{'1,' * 600_000}]")
    assert capped(tmp_path, *longest, seconds=120)[:1] == (0,)
    assert "unknown key" in capped(tmp_path, *most_tables, seconds=120)[1]
