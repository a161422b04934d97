"""The manual's links, commands, quoted messages and scenario keys are the product's."""

import ast
import re
from pathlib import Path

import pytest

from vlp_localizer.model.fix import Status
from vlp_localizer.simulation.scenario import load_scenario

REPO = Path(__file__).resolve().parents[1]


def read(path):
    return (REPO / path).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", read(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in [*REPO.glob("*.md"), *REPO.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read(page)):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def test_the_figures_commands_name_tests_that_exist():
    commands = re.findall(r"`((?:\w+/)*test_\w+\.py)(?: -k (\w+))?`", read("docs/figures.md"))
    assert commands
    for path, keyword in commands:
        assert re.search(rf"def test\w*{keyword}", read(f"test/{path}")), f"{path} -k {keyword}"


def test_troubleshooting_has_every_status_and_quotes_real_messages():
    page = read("docs/troubleshooting.md")
    assert set(re.findall(r"^\| `(\w+)`", page, re.MULTILINE)) == {status.value for status in Status} - {"ok"}
    nodes = (node for path in REPO.glob("vlp_localizer/**/*.py") for node in ast.walk(ast.parse(read(path))))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    quotes = re.findall(r'"(.+?)"', page)
    assert quotes and [quote for quote in quotes if quote not in texts] == []


@pytest.mark.parametrize("example", re.findall(r"```yaml\n(.*?)```", read("docs/simulation.md"), re.DOTALL))
def test_the_scenario_examples_load(example, tmp_path):
    for name in ("site.yaml", "receiver.yaml"):
        (tmp_path / name).write_text(read(f"config/{name}"), encoding="utf-8")
    if "extends:" not in example:
        example = "extends: office\n" + example.replace("site:\n", "site:\n  signal: {scheme: tones}\n")
    (tmp_path / "drive.yaml").write_text(example, encoding="utf-8")
    assert load_scenario(tmp_path / "drive.yaml").site.leds
