"""`pnrt schema`, judged by Python's jsonschema and held against the parser."""

import copy
import functools
import json
import re

import pytest
import tomllib
from jsonschema import Draft7Validator

from support.product import DEMO, ROOT, pnrt

SAMPLE = ROOT / "protocol/src/gsdml/read/sample.xml"


@functools.cache
def validator(is_tap=False):
    schema = json.loads(pnrt("schema", *["--tap"] * is_tap).stdout)
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_all_examples_pass():
    files = [file.read_text() for file in (ROOT / "examples").glob("*.toml")]
    started = [pnrt("init").stdout, pnrt("init", "--from-gsdml", SAMPLE).stdout]
    assert all(text.startswith("#:schema ./pnrt.schema.json\n") for text in started)
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    shown = [
        it for it in re.findall(r"```toml\n(.*?)```", manual, re.S) if "[dependencies]" not in it
    ]
    assert len(files) >= 5 and len(shown) >= 10
    for text in files + started + shown:
        validator("[tap]" in text).validate(tomllib.loads(text))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("[device]", "[devise]"),
        ("listen =", "lisen ="),
        ('"digital-input"', '"digital-inptu"'),
        ("channels =", "chanels ="),
        ("channels =", "revolutions ="),
        ("slot = 1", 'slot = "1"'),
        ("period_s =", "period ="),
    ],
)
def test_a_typo_fails(right, wrong):
    assert right in DEMO and not validator().is_valid(tomllib.loads(DEMO.replace(right, wrong, 1)))


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {toml(it)}" for key, it in value.items()) + "}"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def module(**keys):
    return {"device": {"name": "a"}, "module": [{"slot": 1, **keys}]}


def channel(**keys):
    return module(type="analog-io", inputs=1, outputs=1, signal="0-10V", profile="pa", **keys)


CONTENT = {
    "input": [{"name": "a", "type": "bytes", "length": 1}],
    "output": [{"name": "b", "type": "bytes", "length": 1}],
    "record": [{"index": 1, "length": 1}],
    "diagnosis": [{"error_type": 256, "name": "a"}],
}
FAULTS = {"simulate_faults": [{"fault": "load"}]}
SIMULATED = {"simulate": {"wave": "sine"}, **FAULTS}
MOTION = {
    "ramp": [{"rpm": 1, "duration_s": 1}],
    "oscillation": {"steps": 1, "period_s": 1},
    "temperature": {"min": 1, "max": 2, "period_s": 1},
    "fault": [{"code": 0x100}],
}
# Valid files that have each table of the schema between them.
DOCUMENTS = [
    module(type="encoder", simulate=MOTION)
    | {"realtime": {}, "opcua": {}, "snmp": {}, "web": {}, "shared_memory": {"socket": "s"}}
    | {"mqtt": {"broker": "mqtt://localhost"}},
    channel(**SIMULATED, input=[{"number": 1, **SIMULATED}], output=[{"number": 1, **FAULTS}]),
    module(type="custom", ident=1, **CONTENT),
    module(type="custom", ident=1, submodule=[{"subslot": 1, **CONTENT}]),
    module(type="custom", ident=1, input=[{"name": it, "type": "int32"} for it in "bcd"]
           + [{"name": "a", "type": "bool"}])
    | {
        "gpio": [{"signal": "a", "chip": "c", "line": 1}],
        "iio": [{"signal": "b", "device": "d", "channel": "temp"}],
        "counter": [{"signal": "c", "device": "d"}],
        "csv": [{"signal": "d", "file": "rows.csv", "time": "t"}],
    },
    {"device": {"name": "a", "gsdml": str(SAMPLE)}, "module": [{"slot": 3}]},
    {"tap": {}, "module": [{"station": "a", "slot": 1,
                            "input": [{"number": 1}], "output": [{"number": 1}]}]},
]  # fmt: skip
# Of these the parser takes the ones that suit the axis, or the kind of channel.
SOMETIMES = {"mm_per_s", "24V", "NAMUR", "±10V"}
SAMPLES = {"boolean": True, "string": "a", "integer": 1, "number": 1.5}
WRONG_TYPE = "is not text|is not a whole number|is not a number|neither true|is not a table"


def tables(value, schema, path=()):
    """The path and schema of each table in a valid document."""
    if "anyOf" in schema:
        schema = [it for it in schema["anyOf"] if Draft7Validator(it).is_valid(value)][-1]
    if isinstance(value, dict):
        yield path, schema["properties"]
        for key, inner in value.items():
            yield from tables(inner, schema["properties"][key], (*path, key))
    elif isinstance(value, list):
        yield from tables(value[0], schema["items"], (*path, 0))


def all_tables(schema):
    if "properties" in schema:
        yield frozenset(schema["properties"])
    inner = [*schema.get("properties", {}).values(), *schema.get("anyOf", [])]
    for it in inner + [schema["items"]] if "items" in schema else inner:
        yield from all_tables(it)


def test_schema_and_parser_agree_on_keys_words_and_types(tmp_path):
    """The parser lists what it knows when it meets something else."""
    (tmp_path / "rows.csv").write_text("t,d\n0,1\n1,2\n")

    def complaint(document, path=(), **keys):
        document = copy.deepcopy(document)
        functools.reduce(lambda it, step: it[step], path, document).update(keys)
        lines = [f"{key} = {toml(value)}\n" for key, value in document.items()]
        (tmp_path / "a.toml").write_text("".join(lines))
        result = pnrt("check", tmp_path / "a.toml")
        return result.stderr if result.returncode else ""

    def listed(message):
        return set(message.strip().partition("use one of: ")[2].split(", "))

    seen = set()
    for document in DOCUMENTS:
        assert complaint(document) == ""
        for path, keys in tables(document, validator("tap" in document).schema):
            known = listed(complaint(document, path, zzzzzz=1))
            assert known - SOMETIMES == set(keys) - SOMETIMES, path
            if frozenset(keys) in seen:
                continue
            seen.add(frozenset(keys))
            for key, schema in keys.items():
                assert schema["description"]
                if "enum" in schema and path[-2:] + (key,) != ("module", 0, "type"):
                    message = complaint(document, path, **{key: "zzzzzz"})
                    # A twin takes an encoder's keys only in a slot that has one.
                    words = listed(message) if "zzzzzz" in message else {""}
                    assert words == {""} or words - SOMETIMES == set(schema["enum"]) - SOMETIMES
                elif sample := SAMPLES.get(schema.get("anyOf", [schema])[0].get("type")):
                    message = complaint(document, path, **{key: sample})
                    assert not re.search(WRONG_TYPE, message), message
    assert seen == {keys for it in [False, True] for keys in all_tables(validator(it).schema)}
