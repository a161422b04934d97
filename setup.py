"""Serves pip: the ROS-free library and the `vlp` command. colcon uses CMakeLists.txt."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

HERE = Path(__file__).parent
MANIFEST = ElementTree.parse(HERE / "package.xml").getroot()
REQUIREMENTS = (HERE / "tools/requirements/library.txt").read_text(encoding="utf-8").splitlines()

setup(
    name=MANIFEST.findtext("name"),
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=["vlp_localizer", "vlp_localizer.*"]),
    include_package_data=True,
    install_requires=[line for line in REQUIREMENTS if not line.startswith("#")],
    extras_require={"sound": ["sounddevice>=0.4.6"]},
    entry_points={"console_scripts": ["vlp = vlp_localizer.executable:run"]},
)
