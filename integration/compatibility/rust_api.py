"""Lists the public Rust API from its sources, as rustfmt lays them out. Stable Rust has no tool for
it, and src/api/lasting.rs holds what only the compiler can tell."""

import re
from functools import cache

import tomllib

from support.product import ROOT

MANIFEST = tomllib.loads((ROOT / "Cargo.toml").read_text())
CRATES = {
    name.replace("-", "_"): ROOT / it["path"] / "src/lib.rs"
    for name, it in MANIFEST["workspace"]["dependencies"].items()
    if isinstance(it, dict) and "path" in it
}
# What other crates derive is no promise of ours.
OF_LIBRARIES = {"Serialize", "Deserialize", "JsonSchema", "Setters"}
ATTRIBUTES = r"((?:^ *#\[(?:[^\]]|\](?!\n))*\]\n)*)"
ITEM = r"(?:struct|enum|trait|type|const fn|fn|const) "
ANY_VISIBILITY = r"(?:pub\S* )?"
PRIVATE_TRAITS = ("Drop", "Packed", "Single")


@cache
def source(file):
    """Without comments, and without what the documentation hides."""
    text = re.sub(r"^ *//.*\n", "", file.read_text(), flags=re.M)

    def hide(item):
        return item[0].removesuffix(" ") + "(hidden) " if "doc(hidden)" in item[1] else item[0]

    return re.sub(ATTRIBUTES + " *pub ", hide, text, flags=re.M)


def paths(tree):
    """Each path of a `use`, as its segments and the name that it gets."""
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        members = (group[1] + it.strip() for it in group[2].split(",") if it.strip())
        tree = tree.replace(group[0], ",".join(members))
    for path, _, alias in (it.partition(" as ") for it in tree.split(",")):
        segments = path.removesuffix("::self").split("::")
        yield segments, alias or segments[-1]


@cache
def uses(file, visibility=ANY_VISIBILITY):
    trees = re.findall(rf"^{visibility}use (.*?);", source(file), re.M | re.S)
    return [path for tree in trees for path in paths(tree)]


def folder(file):
    """Where the modules below that one are."""
    return file.parent if file.stem in ("lib", "mod") else file.with_suffix("")


def module_in(folder):
    files = folder / "lib.rs", folder / "mod.rs", folder.with_suffix(".rs")
    return next((it for it in files if it.exists()), None)


def crate_of(file):
    return next(it for it in file.parents if (it / "lib.rs").exists())


def resolve(file, path, seen=()):
    """Follows a path from a module. It ends at a module's file, at a file and the name of an item
    in it, or at None for what is not ours."""
    for name in path:
        file = lookup(file, name, seen) if file and not isinstance(file, tuple) else None
    return file


def lookup(file, name, seen):
    if (file, name) in seen:
        return None
    seen = (*seen, (file, name))
    if name in CRATES:
        return CRATES[name]
    if name in ("crate", "super"):
        return module_in(crate_of(file) if name == "crate" else folder(file).parent)
    if re.search(rf"^{ANY_VISIBILITY}mod {name};", source(file), re.M):
        return module_in(folder(file) / name)
    if re.search(rf"^{ANY_VISIBILITY}{ITEM}{name}\b", source(file), re.M):
        return file, name
    named = [path for path, alias in uses(file) if alias == name]
    globbed = [[*path[:-1], name] for path, alias in uses(file) if alias == "*"]
    return next(filter(None, (resolve(file, it, seen) for it in named + globbed)), None)


def exports(file, prefix=""):
    """Each public name of a module and of those below it, with where it is defined."""
    names = re.findall(rf"^pub (?:{ITEM}|mod )(\w+)", source(file), re.M)
    for path, alias in uses(file, "pub "):
        if alias == "*":
            yield from exports(resolve(file, path[:-1]), prefix)
        else:
            names.append(alias)
    for name in names:
        target = resolve(file, [name])
        if target and not isinstance(target, tuple):
            yield from exports(target, f"{prefix}{name}::")
        else:
            yield prefix + name, target


def bodies(text, opening):
    """That of each top-level item that begins so."""
    return re.findall(rf"^{opening}[^\n;]*\{{\n(.*?)^\}}", text, re.M | re.S)


def signature(text):
    """On one line, and without the parameters' names."""
    text = re.sub(r",? \)", ")", " ".join(text.split()).replace("( ", "("))
    return re.sub(r"(\(|, )(?:mut )?[a-z_]\w*: ", r"\1", text).replace("(mut self", "(self")


def members(file, name):
    """The traits, fields, variants and methods of an item."""
    text = source(file)
    for attributes in re.findall(rf"{ATTRIBUTES}^pub {ITEM}{name}\b", text, re.M):
        for traits in re.findall(r"#\[derive\((.*?)\)\]", attributes, re.S):
            derived = re.findall(r"(\w+)\s*(?:,|$)", traits)
            yield from (f" is {it}" for it in derived if it not in OF_LIBRARIES)
    for body in bodies(text, rf"pub struct {name}\b"):
        yield from (f".{it}" for it in re.findall(r"^    pub (\w+: .*),", body, re.M))
    for body in bodies(text, rf"pub enum {name}\b"):
        for variant, fields in re.findall(r"^    (\w+)( \{.*?\}|\(.*?\))?", body, re.M | re.S):
            yield f"::{variant}"
            yield from (f"::{variant}.{it.strip()}" for it in re.findall(r"\w+: [^,}]+", fields))

    # Any module of the crate may add to it, and others may have a type of the same name.
    others = (it for it in sorted(crate_of(file).rglob("*.rs")) if name in source(it))
    text = "".join(source(it) for it in others if resolve(it, [name]) == (file, name))
    for trait in re.findall(rf"^impl\S* (?:\w+::)*(\w+) for {name}\b", text, re.M):
        if trait not in PRIVATE_TRAITS:
            yield f" is {trait}"
    for body in bodies(text, rf"impl(?:<[^\n]*>)? {name}\b(?![^\n]* for )"):
        for constant, method in re.findall(r"^    pub (const )?fn (.*?) ?\{", body, re.M | re.S):
            yield f"::{signature(method)}"
            if constant:
                yield f"::{method.split('(')[0]} is const"


def lines():
    yield from (f"rust feature {it}" for it in MANIFEST["features"])
    for name, definition in exports(ROOT / "src/lib.rs"):
        yield f"rust {name}"
        if definition:
            yield from (f"rust {name}{it}" for it in members(*definition))
