import re

import pytest

from tools.notebooks import ROOT

BRIEFS = (ROOT / "book" / "teaching" / "projects.md").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("project", range(3))
def test_the_code_to_start_from_runs(project, capsys):
    exec(re.findall(r"```python\n(.*?)```", BRIEFS, re.S)[project], {})
    printed = capsys.readouterr().out
    assert re.search(r"\d\.\d", printed) and "nan" not in printed
