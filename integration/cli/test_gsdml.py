"""`pnrt inspect` on vendors' files, and on files as users keep them."""

import io
import json
import zipfile

from support.product import pnrt
from support.vendor import SAMPLE, Gsdml, ident, is_safety, length, numbers, records

TEXT = SAMPLE.read_text()


def inspect(path, *options):
    result = pnrt("inspect", path, "--json", *options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def refusal(path):
    result = pnrt("inspect", path)
    assert (result.returncode, result.stdout) == (1, "")
    return result.stderr


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def spread(ranges):
    return [number for first, last in ranges for number in range(first, last + 1)]


def test_each_vendor_file_reads_as_another_parser_reads_it(reference):
    paths = sorted((reference / "gsdml").glob("*.xml"))
    assert len(paths) >= 20
    for path in paths:
        print(path.name)
        ours, theirs = inspect(path), Gsdml(path)
        assert ours["warnings"] == []
        ids = [int(theirs.identity.get(name), 16) for name in ("VendorID", "DeviceID")]
        assert [ours["vendor_id"], ours["device_id"]] == ids

        modules = ours["access_points"] + ours["modules"]
        nodes = [*theirs.points, *theirs.modules.values()]
        assert [(m["id"], m["module_ident"]) for m in modules] == [
            (node.get("ID"), ident(node)) for node in nodes
        ]
        for point, node in zip(ours["access_points"], theirs.points, strict=True):
            for placed, ref in zip(point["modules"], node.iter("ModuleItemRef"), strict=True):
                assert spread(placed["default"]) == numbers(ref, "FixedInSlots", "UsedInSlots")
                assert set(spread(placed["allowed"])) >= set(numbers(ref, "AllowedInSlots"))

        placed = [submodule for module in modules for submodule in module["submodules"]]
        submodules = [submodule for submodule in placed if submodule["built_in"]]
        submodules += ours["submodules"]
        nodes = [item for node in nodes for item in theirs.built_in(node)]
        for submodule, node in zip(submodules, [*nodes, *theirs.pluggable.values()], strict=True):
            keys = "submodule_ident", "input_length", "output_length", "profisafe"
            expected = ident(node), length(node, "Input"), length(node, "Output"), is_safety(node)
            assert tuple(submodule[key] for key in keys) == expected
            defaults = [(r["index"], bytes.fromhex(r["default"])) for r in submodule["records"]]
            assert defaults == records(node)

        data = [submodule[way] for submodule in submodules for way in ("input", "output")]
        items = [item for part in data for item in part["items"]]
        channels = [channel for part in data for channel in part["channels"]]
        fields = [f for s in submodules for record in s["records"] for f in record["fields"]]
        extended = [text for text in ours["diagnoses"] if text["extended_error_type"] is not None]
        counts = {
            "SubmoduleItemRef": sum(not submodule["built_in"] for submodule in placed),
            "IOData/*/DataItem": len(items),
            "BitDataItem": sum(len(item["bits"]) for item in items),
            "Channel": len(channels),
            "Quality": sum(channel["quality"] is not None for channel in channels),
            "ParameterRecordDataItem/Ref": len(fields),
            "ChannelDiagList/*/Name": len(ours["diagnoses"]) - len(extended),
            "ExtChannelDiagList/*": len(extended),
            "UnitDiagTypeItem": len(ours["unit_diagnoses"]),
            "Language": len(ours["languages"]),
        }
        assert counts == {path: len(theirs.root.findall(f".//{path}")) for path in counts}


def test_the_text_has_every_part_and_no_control_character(tmp_path):
    (tmp_path / "a.xml").write_text(TEXT.replace("Sample head", "Sample&#10;&#x9B;head"))
    text = pnrt("inspect", tmp_path / "a.xml", "--language", "de").stdout
    for words in [
        "Vendor     0xFFF0 Müller & Söhne",
        'Access point "Head", ident 0x10: Sample\\n\\u{9b}head',
        'slot 1..2 (default in 1): "Qualified" Inputs with status',
        "input byte 2, Float32+Unsigned8: Größe",
        "input channel 4: 32 bits from bit 16, Status at bit 48",
        "default F2 EB FF FE 3F C0 00 00 41 00",
        "byte 0, bit 1: On = 1 (On)",
        "PROFIsafe (not supported)",
        "error type 0x0100: Above 80 °C",
    ]:
        assert words in text
    assert "use one of: en, de" in pnrt("inspect", SAMPLE, "--language", "fr").stderr
    assert "Müller" in pnrt("inspect", "/dev/stdin", input=TEXT).stdout


def test_folders_and_archives_yield_the_newest_file(tmp_path):
    newest = "gsd/gsdml-v2.31-a-b-20210101.XML"
    members = {
        "GSDML-V2.4-A-B-20200101.xml": TEXT.replace("Samples", "Old").encode(),
        newest: TEXT.encode("utf-16"),
        "gsd/GSDML-V2.4-A-B-20220101.xml": b"",
        "gsd/GSDML-FFF0-0007-B.bmp": b"BM",
        "gsd/GSDML-V2.31-A-B-20210101-Text-fr.xml": b"<ExternalTextDocument/>",
        "gsd/manifest.xml": b"<Manifest/>",
        "dp/ABCD1234.gsd": b"#Profibus_DP\r\n",
    }
    for name, content in members.items():
        (tmp_path / "folder" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "folder" / name).write_bytes(content)
    (tmp_path / "folder/circle").symlink_to(tmp_path / "folder")
    (tmp_path / "a.ZIP").write_bytes(zipped(members))
    (tmp_path / "b.zip").write_bytes(zipped({"inner.zip": zipped(members)}))
    expected = inspect(SAMPLE) | {"reason": "the newest of 2 files for this device"}
    for name, inside in [("folder", ""), ("a.ZIP", ""), ("b.zip", "inner.zip")]:
        file = tmp_path / name / inside / newest
        assert inspect(tmp_path / name) == expected | {"file": str(file)}
        assert inspect(file)["reason"] == "the only file for this device"
        (warning,) = pnrt("inspect", tmp_path / name).stderr.splitlines()
        assert "20220101.xml: it is empty" in warning


def test_what_is_no_gsdml_is_named(tmp_path):
    two = zipped({"a.xml": TEXT, "b.xml": TEXT.replace("0x0007", "0x0008")})
    for content, words in [
        (b"#Profibus_DP\r\nVendor_Name = 'x'", "GSD for PROFIBUS"),
        (zipped({"a.xml": "<a/>", "b.GSD": "#Profibus_DP"}), "b.GSD: it is a GSD for PROFIBUS"),
        (TEXT[:3000].encode(), "cut off in line"),
        (b"<IODevice/>", "an IODD"),
        (b"<ExternalTextDocument/>", "a translation"),
        (b"7z\xbc\xaf\x27\x1c", "archive other than ZIP; unpack it first"),
        (two[:-40], "ZIP that is cut off"),
        (two, f"2 devices; name one of:\n  {tmp_path}/file/a.xml\n  {tmp_path}/file/b.xml"),
        (zipped({"a.pdf": "%PDF"}), "there is no GSDML"),
        (zipped({"a.xml": b"<" * (65 << 20)}), "more than 64 MiB"),
    ]:
        (tmp_path / "file").write_bytes(content)
        assert words in refusal(tmp_path / "file")
    assert "No such file" in refusal(tmp_path / "missing.xml")
