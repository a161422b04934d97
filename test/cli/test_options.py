"""Flags, node parameters, the Python API and the manual agree, since all follow from `Options`."""

import argparse
import math
import runpy
from pathlib import Path

import pytest

from vlp_localizer.cli.options import add_options, flag, options_from
from vlp_localizer.model.options import OPTIONS, Options
from vlp_localizer.model.types import InputError

REPO = Path(__file__).resolve().parents[2]


def parse(*flags):
    parser = argparse.ArgumentParser()
    add_options(parser)
    return options_from(parser.parse_args(flags))


def test_released_flags():
    flags = "--method pnp --no-refine --level --height -2 --tilt-sigma-deg 3 --lost-sigma 1e12"
    assert parse() == Options()
    assert parse(*flags.split()) == Options(
        "pnp", False, height=-2, level=True, tilt_sigma_deg=3, lost_sigma=1e12
    )


@pytest.mark.parametrize("setting", [item for item in OPTIONS if item.limits], ids=flag)
def test_one_range_holds_everywhere(capsys, setting):
    low = float(setting.limits[0])
    assert parse(f"{flag(setting)}={low}") == Options(**{setting.name: setting.checked(low)})
    for value in (low - 1, math.inf):
        with pytest.raises(InputError, match=f"{setting.name} must be"):
            Options(**{setting.name: value})
        with pytest.raises(InputError, match=f"{setting.name} must be"):
            setting.checked(value)
        with pytest.raises(SystemExit, match="2"):
            parse(f"{flag(setting)}={value}")
        assert f"{flag(setting)}: must be" in capsys.readouterr().err


@pytest.mark.ros
def test_the_manuals_table_is_current(capsys):
    runpy.run_path(str(REPO / "tools/settings-table"))
    assert capsys.readouterr().out in (REPO / "docs/node.md").read_text(), (
        "paste tools/settings-table's output"
    )
