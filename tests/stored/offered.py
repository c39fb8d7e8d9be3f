"""What the package offers to programs: names with their arguments, flags, and case keys."""

import inspect
from typing import get_args

import typer.main
from pydantic import BaseModel

import soar_fenicsx
from soar_fenicsx import cli

DOCUMENTED = (
    "with_data",
    "error",
    "save",
    "plot",
    "summary",
    "advance",
    "tuned",
    "reached",
    "moved",
)


def arguments(name, function):
    """Positional ones are listed with their place."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({place}:{each.name})"
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"{name}({each.name}{'' if each.default is each.empty else '='})"


def names():
    for name in soar_fenicsx.__all__:
        yield name
        offer = getattr(soar_fenicsx, name)
        # Users read these, and do not make them.
        made = name in ("Result", "SavedResult", "State", "History")
        if not made and not (inspect.isclass(offer) and issubclass(offer, Exception)):
            yield from arguments(name, offer)
        for method in DOCUMENTED:
            if hasattr(offer, method) and callable(getattr(offer, method)):
                yield from arguments(f"{name}.{method}", getattr(offer, method))


def flags():
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield from (f"soar {name} {flag}" for each in command.params for flag in each.opts)


def keys(kind, path="case"):
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        for key, field in kind.model_fields.items():
            yield f"{path}.{key}"
            yield from keys(field.annotation, f"{path}.{key}")
    for part in get_args(kind):
        yield from [f"{path}={part}"] if isinstance(part, str) else keys(part, path)


def offered(case):
    return {*names(), *flags(), *keys(case)}
