"""The manual's plug-in, as a class and as a package that can be installed and removed in no time."""

import shutil
import sys

from lifeleft_filters.kinds import registry
from tests.fixtures.manual import blocks
from tests.fixtures.tools import ROOT

SOURCE_CODE = blocks(ROOT / "docs/plugins.md", "python")[0]
exec(SOURCE_CODE, _names := {"__name__": __name__})
LinearWear = _names["LinearWear"]

# On the path of `wearing`.
OWN = {"rate": 0.05, "rate_sd": 0.01, "noise_sd": 0.05}
MODEL = {
    "version": 1,
    "kind": "linear-wear",
    "signals": ["vib"],
    "parameters": {"fails_above": 7.0, "horizon": 1000.0, "package": "wear", "plugin": OWN},
}


def variant(**members):
    return type("Variant", (LinearWear,), members)


class Packages:
    """Each change is seen as a new process would see it."""

    def __init__(self, folder):
        self.folder, self.installed = folder, {}

    def install(self, name="wear", code=SOURCE_CODE, version="1.0", points="linear-wear = wear:LinearWear"):
        self.remove(name)
        info = self.installed[name] = self.folder / f"{name}-{version}.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
        (info / "entry_points.txt").write_text(f"[lifeleft.kinds]\n{points}\n")
        (self.folder / f"{name}.py").write_text(code)

    def remove(self, name="wear"):
        if name in self.installed:
            shutil.rmtree(self.installed.pop(name))
            (self.folder / f"{name}.py").unlink()
        sys.modules.pop(name, None)
        registry._LOADED.clear()


def write_history(path, devices, signal="vib"):
    rows = [
        f"unit-{number},{age},{reading}"
        for number, each in enumerate(devices)
        for age, reading in zip(each.ages, each.readings, strict=True)
    ]
    path.write_text("\n".join([f"device,age,{signal}", *rows]))
    return path
