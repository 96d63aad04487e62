"""Takes docs/status-page.png from the demo, with Chromium: `python -m docs.tools.screenshot`."""

import subprocess
from pathlib import Path

from tests.fixtures.browser import chromium
from tests.fixtures.tools import LIFELEFT

PICTURE = Path(__file__).parents[1] / "status-page.png"


def main() -> None:
    command = [*LIFELEFT, "demo", "--seconds", "60"]
    with (
        chromium() as browser,
        subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as demo,
    ):
        try:
            address = next(line.split()[-1] for line in demo.stderr if line.startswith("Status page"))
            page = browser.new_page(viewport={"width": 1400, "height": 1080}, color_scheme="light")
            page.wait_for_timeout(1500)  # the plant's past readings arrive, and no machine has failed yet
            page.goto(f"{address}?monitor=pump&device=pump-01")
            page.get_by_text("likely failure").wait_for()
            page.screenshot(path=PICTURE)
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
