"""An editor finds `niching.kernels.gate` in a clone by the links that pyrightconfig.json names."""

import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
LINKS = ROOT / ".editor" / "niching"


@pytest.mark.skipif(not (LINKS / "__init__.py").is_symlink(), reason="this copy has no links")
def test_every_folder_of_the_package_has_its_link():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    folders = settings["tool"]["setuptools"]["package-dir"]
    expected = {f"niching.{link.name}": link.resolve() for link in LINKS.iterdir() if link.is_dir()}
    assert expected == {name: ROOT / folder for name, folder in folders.items() if "." in name}
