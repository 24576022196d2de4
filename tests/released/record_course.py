"""Record a release's handed-out sets, and the marks that it gave to a class that answered them.

Run ``python record_course.py FOLDER`` from that release's checkout. tests/grading/test_released.py
hands in the same work again, and holds later releases to the same marks.
"""

import csv
import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HAND_INS = {  # for each file: its set, and the habit of its author
    "Zoë Núñez/ps1-particles.ipynb": ("ps1-particles", "plain"),
    "007/ps1-particles.ipynb": ("ps1-particles", "new cells"),
    "kingada_LATE_417_90210_ps1-particles.ipynb": ("ps1-particles", "in the question"),
    "Bo Li_52_assignsubmission_file/work.ipynb": ("ps1-particles", "no labels"),
    "Set 1_j_smith_attempt_2026-03-01-23-59-10_work.ipynb": ("ps1-particles", "pasted"),
    "ps1-particles_Cy.ipynb.json": ("ps1-particles", "plain"),
    "Di/ps1-particles.ipynb": ("ps1-particles", "on paper"),
    "Ed_ps5-matching.ipynb": ("ps5-matching", "plain"),
    "Flo_ps5-matching.ipynb": ("ps5-matching", "no labels"),
}
OVERRIDES = "Zoë Núñez,ps1,ring-rates,3,Half right.\nFlo,ps5-matching,total,41,After a talk.\n"
RIGHT = """def by_quadrature(u0, u0_xx, count, a, length):
    q = np.arange(count) * length / count
    return q, (u0(q) - a**2 * u0_xx(q)) * length / count"""


def answered(notebook, author, habit):
    cells = []
    for cell in notebook["cells"]:
        cells.append(cell)
        text = f"{author} on {cell['id']}."
        if cell["id"] == "ring-momenta":
            cell["source"] = RIGHT
        if "".join(cell["source"]) != "YOUR ANSWER HERE" or habit == "on paper":
            continue
        if habit == "new cells":
            cells.append({"cell_type": "markdown", "metadata": {}, "source": text})
        elif habit == "in the question":
            question = next(each for each in cells[-2::-1] if each["cell_type"] == "markdown")
            question["source"] = "".join(question["source"]) + "\n\n" + text
        elif habit == "pasted" and cell["id"] == "momenta-report":
            cells.append(next(each for each in cells if each["id"] == "ring").copy())
            cells.append({"cell_type": "markdown", "metadata": {}, "source": text})
        else:
            cell["source"] = text
    if habit == "no labels":
        cells = [{"cell_type": cell["cell_type"], "source": cell["source"]} for cell in cells]
    return notebook | {"cells": cells}


def hand_in(handed_out, folder):
    for number, (name, (set_name, habit)) in enumerate(HAND_INS.items()):
        blank = json.loads((handed_out / f"{set_name}.ipynb").read_bytes())
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(json.dumps(answered(blank, f"Student {number}", habit)))
    (folder / "Di" / "derivation.pdf").write_bytes(b"%PDF")


def type_marks(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        for number, row in enumerate(rows, 1):
            writer.writerow(row | {"mark": number / 2, "comment": f"Comment {number}."})


if __name__ == "__main__":
    record, command = Path(sys.argv[1]), [sys.executable, "-m", "assignments"]
    record.mkdir()
    subprocess.run([*command, "release", "--output", record], check=True)
    with tempfile.TemporaryDirectory() as scratch:
        hand_in(record, Path(scratch, "in"))
        subprocess.run([*command, "grade", Path(scratch, "in")], check=True)
        type_marks(Path(scratch, "in-marks", "written.csv"))
        with Path(scratch, "in-marks", "overrides.csv").open("a", encoding="utf-8") as file:
            file.write(OVERRIDES)
        subprocess.run([*command, "grade", Path(scratch, "in")], check=True)
        for name in ("written.csv", "overrides.csv", "marks.csv"):
            shutil.copy(Path(scratch, "in-marks", name), record)
