"""The claims and the pictures of reproduction.md. The reproduction resumes from build/."""

import subprocess
import sys
from pathlib import Path

from PIL import Image

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parents[1] / "build/reproduction"


def main() -> None:
    command = [sys.executable, "-m", "beamtrack", "reproduce", "--out", str(FOLDER)]
    subprocess.run(command, check=True, stdout=sys.stderr)
    for picture in FOLDER.glob("*.png"):
        small = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
        small.save(HERE / picture.name, optimize=True)
    print((FOLDER / "main-claims.md").read_text("utf-8"))


if __name__ == "__main__":
    main()
