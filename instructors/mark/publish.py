"""Store the self-check's public cases in the package: `python -m instructors.mark.publish`.

They hold arguments and answers, and no code.
"""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

import dos_cva

from .cases import MARKS, PUBLIC, draw

FILE = Path(dos_cva.__file__).parent / "data" / "assignments.json"
HOW = (
    "Written by `python -m instructors.mark.publish`: the public cases of the marked assignments, "
    "with the answers of the grid or a closed form, and those that known mistakes would give."
)


def _rounded(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _rounded(x) for key, x in value.items()}
    if isinstance(value, list):
        return [_rounded(x) for x in value]
    return float(f"{value:.9g}") if isinstance(value, float) else value


def main() -> None:
    rows = [
        f'"{task}": [\n'
        + ",\n".join(json.dumps(_rounded(dataclasses.asdict(x))) for x in draw(task, PUBLIC))
        + "\n]"
        for tasks in MARKS.values()
        for task in tasks
    ]
    tasks = ",\n".join(rows)
    FILE.write_text(f'{{"how": "{HOW}",\n"tasks": {{\n{tasks}\n}}}}\n', "utf-8", newline="\n")


if __name__ == "__main__":
    main()
