"""Write api.md from the public names' docstrings: ``python docs/build_api.py``."""

import dataclasses
import enum
import inspect
import re
from pathlib import Path

import jheston as jh

PAGE = Path(__file__).with_name("api.md")
SECTIONS = {
    "Pricing": ("pricing", "methods.implied_vol", "configuration"),
    "Results": (
        "results",
        "sensitivities",
        "engine.sampling",
        "contracts.exercise_result",
        "methods.multilevel.result",
    ),
    "Market": ("market",),
    "Models": ("models",),
    "Contracts": ("contracts",),
    "Methods": ("methods",),
    "Schemes": ("schemes",),
    "Quotes": ("quotes",),
    "Calibration": ("calibration",),
    "Books": ("books", "desk"),
    "Plots": ("report",),
    "Extending": (),
}
BASES = (jh.Model, jh.Contract, jh.Scheme, jh.Method)
# Only the library builds these, so their constructors are no promise.
RETURNED = {
    "Estimate",
    "Greeks",
    "ExerciseEstimate",
    "ExerciseBoundary",
    "MultilevelEstimate",
    "SparseGridEstimate",
    "SimulatedPaths",
    "Chain",
    "Fit",
    "QuoteRisk",
    "Risk",
    "Ladder",
}
HEAD = """\
# API reference

Built from the docstrings by `python docs/build_api.py`. What stands here is public, and later releases keep
it working. Every other module and name is private.

Models, contracts, markets, methods, schemes and price results are immutable pytrees with keyword-only
constructors. `replace(**changes)` gives a checked copy of any of them. Each scheme has the attributes
`weak_order` and `derivative_order`.
"""


def public_objects():
    for name in jh.__all__:
        value = getattr(jh, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        elif name != "__version__":
            yield name, value


def signature(value):
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty, default=shown_default(parameter.default))
        for parameter in inspect.signature(value).parameters.values()
        if parameter.name != "self" and not parameter.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def shown_default(default):
    plain = default is inspect.Parameter.empty or isinstance(default, int | float | str | tuple | None)
    return default if plain else ...


def markdown(value):
    """A docstring, with its ``Args:`` and ``Attributes:`` blocks as lists."""
    text = re.sub(r"\n {8,}(?=\S)", " ", inspect.getdoc(value)).replace("``", "`")
    text = re.sub(r"^(Args|Attributes|Returns|Raises|Warns):$", r"\1:\n", text, flags=re.M)
    return re.sub(r"^ {4}([\w, ]+): ", r"- `\1`: ", text, flags=re.M)


def members(kind):
    # The hooks of a base class are described once, with it.
    hooks = {name for base in BASES if base in kind.__mro__[1:] for name in vars(base)} - {
        "parameters",
        "weak_order",
    }
    for name, member in inspect.getmembers(kind):
        if name in hooks:
            continue
        own = getattr(getattr(member, "fget", member), "__module__", "") or ""
        if not name.startswith("_") and name != "replace" and own.startswith("jheston") and member.__doc__:
            if inspect.isfunction(member):
                yield f"{name}{signature(member)}", member
            elif isinstance(member, property):
                yield name, member


def entry(name, value):
    built_by_users = inspect.isfunction(value) or (
        dataclasses.is_dataclass(value) and name not in RETURNED and value not in BASES
    )
    lines = [f"### {name}", f"`jh.{name}{signature(value)}`" if built_by_users else "", markdown(value)]
    if isinstance(value, enum.EnumType):
        lines.append(", ".join(f"`{name}` ({member.value})" for name, member in value.__members__.items()))
    elif inspect.isclass(value):
        lines.append(
            "\n".join(
                f"- `.{shown}`: {' '.join(markdown(member).split())}" for shown, member in members(value)
            )
        )
    return "\n\n".join(filter(None, lines))


def section_of(name, value):
    if name.startswith("extending.") or value in BASES:
        return "Extending"
    return next(
        title
        for title, homes in SECTIONS.items()
        if value.__module__.removeprefix("jheston.").startswith(homes)
    )


def render():
    parts = [HEAD.strip()]
    for title in SECTIONS:
        parts += [
            f"## {title}",
            *(entry(name, value) for name, value in public_objects() if section_of(name, value) == title),
        ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
