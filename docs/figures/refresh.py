"""Put a study's results into the docs: python docs/figures/refresh.py DIR [MARK]

A file NAME.md of the folder replaces what stands between <!-- NAME --> and <!-- /NAME --> in the
README and in any page, and each of its pictures replaces the one here. With MARK, only a bench's
headline is taken, and it goes between those marks.
"""

import re
import sys
from pathlib import Path

from PIL import Image

HERE = Path(__file__).parent
PAGES = [HERE.parents[1] / "README.md", *sorted(HERE.parent.glob("*.md"))]


def main(folder: Path, mark: str = "") -> None:
    parts = sorted(folder.glob("headline.md" if mark else "*.md"))
    if not parts:
        sys.exit(f"{folder} holds no results of `beamtrack reproduce` or `beamtrack bench`")
    for part in parts:
        name, text = re.escape(mark or part.stem), part.read_text("utf-8").rstrip("\n") + "\n\n"
        marked = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
        for page in PAGES:
            pieces = marked.split(page.read_text("utf-8"))
            if len(pieces) > 1:
                page.write_text(text.join(pieces), "utf-8")
                print(f"{page.name}: {part.name}")
    for picture in () if mark else folder.glob("*.png"):
        small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(HERE / picture.name, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:3])
