"""Measure the homework's tolerances: `python -m benchmarks.tolerances`."""

import json
from pathlib import Path

from dos_cva import homework

STUDENTS = 40

if __name__ == "__main__":
    worst = dict.fromkeys(homework.QUESTIONS, 0.0)
    for student in range(STUDENTS):
        exact = homework._solve(student, method="grid")
        learned = homework._solve(student, method="neural", effort="quick", seed=student)
        for key, answer in learned.items():
            worst[key] = max(worst[key], abs(answer / exact[key] - 1))
    record = {
        "source": (
            "python -m benchmarks.tolerances: twice the largest relative error of the neural "
            f"method at effort='quick' against the grid, over {STUDENTS} students and seeds."
        ),
        "tolerances": {key: round(2 * error, 5) for key, error in worst.items()},
    }
    path = Path(homework.__file__).parent / "data" / "homework.json"
    path.write_text(json.dumps(record, indent=1) + "\n", "utf-8")
    print(record)
