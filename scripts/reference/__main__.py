"""Write the generated pages of docs/reference/: python -m scripts.reference"""

from main.support.installation import IMPORT_ROOT
from scripts.reference import commands, interface, modules

PAGES = {"commands.md": commands.page, "modules.md": modules.page, "python.md": interface.page}
FOLDER = IMPORT_ROOT / "docs" / "reference"

if __name__ == "__main__":
    for name, page in PAGES.items():
        (FOLDER / name).write_text(page(), encoding="utf-8")
