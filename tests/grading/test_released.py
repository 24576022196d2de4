"""Notebooks that were handed out, and marks that were typed, under an earlier release."""

import pytest
from released import record_course

from assignments.__main__ import main

from .course import (
    ROOT,
    lay_out,
    marks,
    table,
)

RECORDS = sorted((ROOT / "tests" / "released").glob("*/course"))
CORRECTED = {"Bo Li_52": "Bo Li", "Cy.ipynb": "Cy", "smith": "j_smith"}  # names that were wrong


@pytest.mark.slow
@pytest.mark.parametrize("record", RECORDS, ids=lambda folder: folder.parent.name)
def test_a_course_in_progress_keeps_its_marks(tmp_path, record, capsys):
    record_course.hand_in(record, tmp_path / "in")
    typed = [path for path in record.glob("*.csv") if path.name != "marks.csv"]
    lay_out(tmp_path / "out", {path.name: path.read_bytes() for path in typed})
    command = ["grade", str(tmp_path / "in"), "--output", str(tmp_path / "out"), "--timeout", "90"]
    then = table(record / "marks.csv")
    for _ in range(2):  # from the old sheet, and then from the one that replaced it
        assert main(command) == 0
        assert "Not counted" not in capsys.readouterr().out
        now = marks(tmp_path / "out")
        assert len(now) == len(then)
        for old in then:
            new = now[CORRECTED.get(old["student"], old["student"]), old["set"]]
            assert list(new)[: len(old)] == list(old)
            same = [column for column in old if column not in ("student", "notes")]
            assert [new[column] for column in same] == [old[column] for column in same]
    comments = [
        {row["comment"] for row in table(f / "written.csv")} for f in (record, tmp_path / "out")
    ]
    assert comments[0] == comments[1]
