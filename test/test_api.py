"""The public API is what docs/python.md says."""

import re
from pathlib import Path

import pytest

from vlp_localizer import api

PAGE = (Path(__file__).parents[1] / "docs" / "python.md").read_text()


def test_the_example_runs(vlp, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command = re.search(r"`vlp (simulate .*?)`", PAGE)[1].split()
    assert vlp(*command, "--duration", 1).status == 0
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    x, y, _ = map(float, re.search(r"\[(.*?)\]", capsys.readouterr().out)[1].split())
    assert (x, y) == pytest.approx((1.5, 1.4), abs=0.05)


def test_every_public_name_is_documented():
    assert [name for name in api.__all__ if f"`{name}" not in PAGE] == []


@pytest.mark.parametrize("options", [{"method": "magic"}, {"height": float("nan")}, {"lost_sigma": -1.0}])
def test_bad_options_are_refused(options):
    with pytest.raises(api.InputError, match=next(iter(options))):
        api.Options(**options)
