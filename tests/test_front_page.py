import re

import pytest

from benchmarks.front_page import shares_saved
from tools.notebooks import ROOT


@pytest.mark.slow
def test_the_table_is_what_the_package_computes():
    found = shares_saved(effort="quick", paths=2**15)
    for page in ("README.md", "book/index.md"):
        text = (ROOT / page).read_text("utf-8").partition("| Saving (%) |")[2].partition("\n\n")[0]
        rows = re.findall(r"^\| (.*) \| ([\d.]+) \|", text, re.MULTILINE)
        assert [name for name, _ in rows] == list(found)
        for name, shown in rows:
            assert abs(float(shown) - found[name].mean) < 0.1 + 4 * found[name].stderr < 0.5, name
