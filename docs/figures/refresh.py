"""Put a reproduction's claims and figures into the docs: python docs/figures/refresh.py DIR"""

import re
import sys
from pathlib import Path

from PIL import Image

HERE = Path(__file__).parent
PAGE = HERE.parent / "reproduction.md"
CLAIMS = re.compile(r"(?<=<!-- claims -->\n).*(?=<!-- /claims -->)", re.DOTALL)


def main(folder: Path) -> None:
    claims = (folder / "claims.md").read_text("utf-8")
    PAGE.write_text(CLAIMS.sub(lambda _: claims + "\n", PAGE.read_text("utf-8")), "utf-8")
    for picture in folder.glob("*.png"):
        small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(HERE / picture.name, optimize=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
