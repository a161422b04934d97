"""The flags that follow from `Options`."""

from __future__ import annotations

import argparse
from typing import Any

from vlp_localizer.model.options import OPTIONS, Options
from vlp_localizer.model.settings import Setting


def flag(setting: Setting) -> str:
    return ("--no-" if setting.default is True else "--") + setting.name.replace("_", "-")


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solving and tracking")
    for setting in OPTIONS:
        default, text = getattr(Options, setting.name), setting.description
        kind: dict[str, Any] = {"choices": setting.choices} if setting.choices else _number(setting)
        if isinstance(default, bool):
            kind = {"action": "store_false" if default else "store_true"}
            text = f"Do not {text[0].lower()}{text[1:]}" if default else text
        elif default is not None:
            text += f" Default: {default}."
        group.add_argument(flag(setting), dest=setting.name, default=default, help=text, **kind)


def options_from(args: argparse.Namespace) -> Options:
    return Options(**{setting.name: getattr(args, setting.name) for setting in OPTIONS})


def _number(setting: Setting) -> dict[str, Any]:
    def number(text: str) -> float:
        if not setting.allows(float(text)):
            raise argparse.ArgumentTypeError(f"must be {setting.allowed}, not {text}")
        return float(text)

    return {"type": number, "metavar": "X"}
