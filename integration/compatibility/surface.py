"""Lists what users can depend on, as one line for each thing."""

import ast
import re
from functools import reduce

from asyncua import ua

from support.address_space import ID, batches, browse
from support.monitoring import get
from support.product import ROOT, pnrt

JSON_TYPES = {
    dict: "object",
    list: "list",
    str: "text",
    bool: "bool",
    int: "number",
    float: "number",
}


def commands(*words):
    command = " ".join(["pnrt", *words])
    text = pnrt(*words, "-h").stdout
    yield f"command {command}"
    sections = dict(re.findall(r"^(\w[\w ]*):\n((?:  .*\n)+)", text, re.MULTILINE))
    for place, (_, many) in enumerate(
        re.findall(r"^  [<\[](\w+)[>\]](\.*)", sections.pop("Arguments", ""), re.M), 1
    ):
        yield f"command {command} ARGUMENT{place}{many}"
    for name in re.findall(r"^  (\S+)", sections.pop("Commands", ""), re.MULTILINE):
        if name != "help":
            yield from commands(*words, name)
    options = re.split(r"^ {2,6}(?=-)", "".join(sections.values()), flags=re.MULTILINE)
    for option in options[1:]:
        flags, value = re.match(r"(-[\w-]+(?:, -[\w-]+)?)( [<\[])?", option).groups()
        choices = re.search(r"\[possible values: (.*?)\]", option)
        values = choices[1].split(", ") if choices else ["VALUE" if value else ""]
        for flag in set(flags.split(", ")) - {"-h", "--help"}:
            yield from (f"command {command} {flag} {it}".strip() for it in values)


def keys(value, path):
    """Each key of a JSON value, with its type unless it is null."""
    yield path if value is None else f"{path}: {JSON_TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from keys(inner, f"{path}.{key}")
    elif isinstance(value, list):
        for inner in value:
            yield from keys(inner, f"{path}[]")


def settings(schema, path, root=None):
    """Each key of a configuration, with its types and words."""
    root = root or schema
    if schema is True:  # any value
        return
    inner = [it for key in ("anyOf", "oneOf", "allOf", "prefixItems") for it in schema.get(key, [])]
    if schema.get("items"):
        inner.append(schema["items"])
    if "$ref" in schema:
        inner.append(reduce(dict.get, schema["$ref"].split("/")[1:], root))
    for it in inner:
        yield from settings(it, path, root)
    for key, it in schema.get("properties", {}).items():
        yield from settings(it, f"{path}.{key}", root)
    types = schema.get("type", [])
    words = schema.get("enum", [types] if isinstance(types, str) else types)
    for word in [schema["const"]] if "const" in schema else words:
        if word not in ("object", "array", "null", None):
            yield f"{path} = {word}"


def words():
    """Those that `pnrt status --json` has for states, from the sources: no scenario shows all."""
    for file in (ROOT / "crates/monitor/src/status").glob("*.rs"):
        for body in re.findall(r"^words! \{\n(.*?)^\}", file.read_text(), re.M | re.S):
            kind = re.search(r"^    (\w+) \{", body, re.M)[1]
            yield from (f"word {kind} {it}" for it in re.findall(r'"([\w-]+)",', body))


def route(path):
    response = get(path)
    return f"route {path}: {response.status} {response.getheader('Content-Type').split(';')[0]}"


def metrics():
    text = get("/metrics").text
    for name, kind in re.findall(r"^# TYPE (\S+) (\S+)", text, re.MULTILINE):
        yield f"metric {name}: {kind}"
    for name, labels in re.findall(r"^(\w+)\{(.*)\}", text, re.MULTILINE):
        for label, value in re.findall(r'(\w+)="(.*?)"', labels):
            varies = label in ("station", "version", "le")
            yield f"metric {name} {label}" + ("" if varies else f"={value}")


def own_types(node):
    if node.nodeid.NamespaceIndex == 6:
        yield f"node i={node.nodeid.Identifier}: ObjectType"
    for subtype in node.get_children(ID.HasSubtype):
        yield from own_types(subtype)


def nodes(client, side):
    """All of our own namespace, each with its class or data type."""
    for index, uri in enumerate(client.get_namespace_array()):
        yield f"namespace {side} {index}: {uri}"
    found, new = {}, [ua.NodeId(ID.ObjectsFolder)]
    while new:
        lists = [one for batch in batches(new) for one in browse(client, batch)]
        others = {
            ua.NodeId(r.NodeId.Identifier, 6): r.NodeClass
            for one in lists
            for r in one
            if r.NodeId.NamespaceIndex == 6
        }
        new = [it for it in others if it not in found]
        found |= others
    # Our own event types, which no instance refers to.
    for kind in client.get_node(ID.BaseEventType).get_children(ID.HasSubtype):
        yield from own_types(kind)
    for batch in batches(found):
        types = client.read_attributes(map(client.get_node, batch), ua.AttributeIds.DataType)
        for node, result in zip(batch, types, strict=True):
            kind = (
                result.Value.Value.to_string() if result.StatusCode.is_good() else found[node].name
            )
            yield f"node {node.to_string().removeprefix('ns=6;')}: {kind}"


def c():
    header = (ROOT / "bindings/c/pnrt.h").read_text().partition("/* The implementation. */")[0]
    for declaration in re.findall(r"^PNRT_API (.*?);", header, re.MULTILINE | re.DOTALL):
        yield "c " + re.sub(r" ?\b\w+([,)])", r"\1", " ".join(declaration.split()))
    types = re.search(r"enum pnrt_type \{(.*?)\}", header, re.DOTALL)[1]
    number = -1
    for name, given in re.findall(r"(PNRT_\w+)(?: = (\d+))?", types):
        number = int(given or number + 1)
        yield f"c {name} = {number}"
    fields = re.search(r"struct pnrt_signal \{(.*?)\}", header, re.DOTALL)[1]
    for kind, names in re.findall(r"((?:const )?\w+) (.*);", fields):
        for star, name in re.findall(r"(\*?)(\w+)", names):
            yield f"c pnrt_signal.{name}: {kind}{star}"


def python():
    module = ast.parse((ROOT / "bindings/python/pnrt/__init__.py").read_text())
    [exported] = (it for it in module.body if ast.unparse(it).startswith("__all__"))
    names = ast.literal_eval(exported.value)
    yield from (f"python {name}" for name in names)
    for owner in (it for it in module.body if isinstance(it, ast.ClassDef) and it.name in names):
        for member in owner.body:
            if isinstance(member, ast.AnnAssign):
                yield f"python {owner.name}.{member.target.id}"
            # Users make only a Device themselves.
            elif isinstance(member, ast.FunctionDef) and not re.match("_[^_]", member.name):
                if member.name == "__init__" and owner.name != "Device":
                    continue
                yield f"python {owner.name}.{member.name}"
                given = member.args.args[1:] + member.args.kwonlyargs
                yield from (f"python {owner.name}.{member.name} takes {it.arg}" for it in given)
