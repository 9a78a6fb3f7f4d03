import nbformat
import pytest

from tools import notebooks

every_notebook = pytest.mark.parametrize("path", notebooks.paths(), ids=lambda path: path.stem)


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


@every_notebook
def test_is_in_step_with_the_configuration(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook == notebooks.synced(path, **notebooks.repository()), "run `make notebooks`"
    assert len(tagged(notebook, "setup")) == len(tagged(notebook, "colab")) == 1
    for cell in notebook.cells:  # Colab would show these as they are
        assert cell.cell_type == "code" or not any(x in cell.source for x in ("```{", "}`", ":::"))
    if path.stem[0].isdigit():
        solutions = tagged(notebook, "solution")
        assert len(solutions) >= 3
        assert all(
            "assert" in cell.source and "hide-cell" in cell.metadata.tags for cell in solutions
        )


def test_one_setting_turns_the_buttons_on():
    path, url = notebooks.paths()[0], "https://github.com/owner/project"
    notebook = notebooks.synced(path, url, "main")
    assert (
        f"/github/owner/project/blob/main/book/{path.name}" in tagged(notebook, "colab")[0].source
    )
    assert f'REPOSITORY = "{url}"' in tagged(notebook, "setup")[0].source


def test_handouts_hold_no_solutions(tmp_path):
    notebooks.handouts(tmp_path)
    for path in notebooks.paths():
        full, handout = (nbformat.read(x, as_version=4) for x in (path, tmp_path / path.name))
        secrets = {cell.source for cell in tagged(full, "solution")}
        assert len(full.cells) == len(handout.cells)
        assert not secrets & {cell.source for cell in handout.cells}
