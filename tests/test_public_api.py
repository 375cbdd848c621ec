"""The public names and signatures are those in public_api.txt, which may only grow.

After adding to the API, rewrite that file with ``python -m tests.test_public_api``.
"""

import inspect
import re
from collections import defaultdict
from pathlib import Path

import skcopula
from skcopula.margins._margin import Margin

PINNED = Path(__file__).with_name("public_api.txt")


def exported(module=skcopula):
    for name in module.__all__:
        member = getattr(module, name)
        if inspect.ismodule(member):
            yield from exported(member)
        else:
            yield f"{module.__name__}.{name}".removeprefix("skcopula."), member


def signature_of(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def own_methods(kind):
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or name.endswith("_request"):
            continue
        if isinstance(member, property):
            yield name
        elif callable(member) and member.__module__.startswith("skcopula"):
            yield name + signature_of(member)


def documented_attributes(kind):
    section = re.search(
        r"^Attributes\n-+\n(.*?)(?=^\w+\n---|\Z)", inspect.getdoc(kind), re.M | re.S
    )
    listed = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", section[1] if section else "", re.M)
    return sorted({name for names in listed for name in names.split(", ")})


def describe():
    lines = [name + signature_of(member) for name, member in exported()]
    owners = defaultdict(list)
    for name, member in [*exported(), ("margins_[j]", Margin)]:
        for method in own_methods(member) if inspect.isclass(member) else ():
            owners[method].append(name)
    copulas = {name for name, member in exported() if hasattr(member, "rvs")}
    for method, names in sorted(owners.items()):
        if copulas <= set(names):
            names = ["<every copula>", *(n for n in names if n not in copulas)]
        lines += [f"{name}.{method}" for name in names]
    for name, member in exported():
        if inspect.isclass(member) and (attributes := documented_attributes(member)):
            lines.append(f"{name} has {', '.join(attributes)}")
    return lines


def test_the_api_is_the_pinned_one():
    assert describe() == PINNED.read_text(encoding="utf-8").splitlines()


def test_modules_show_only_what_they_export():
    modules = [getattr(skcopula, name) for name in skcopula.__all__]
    for module in [skcopula, *filter(inspect.ismodule, modules)]:
        shown = {name for name in dir(module) if not name.startswith("_")}
        assert shown == set(module.__all__)


def test_everything_public_is_documented():
    members = [member for _, member in exported()]
    members += [
        getattr(kind, method.partition("(")[0])
        for kind in filter(inspect.isclass, members)
        for method in own_methods(kind)
    ]
    assert [member for member in members if not inspect.getdoc(member)] == []


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in describe()), encoding="utf-8")
