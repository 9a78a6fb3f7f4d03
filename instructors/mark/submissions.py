"""Find the notebooks in a folder, and pick from each the statements that a task needs.

No code is run here. A student's plots, trials and checks are never picked, so a fault in one of
them costs nothing.
"""

import __future__

import ast
import dis
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType

from IPython.core.inputtransformer2 import TransformerManager

LARGEST = 200 * 2**20  # bytes
WRAPPERS = re.compile(r"\A\s*%%(?:time|capture|prun)\b.*|^([ \t]*)%time[ \t]+", re.M)
PIECE = re.compile(r"^(?:@.*\n)*(?!(?:else|elif|except|finally)\b)\w", re.M)  # starts at the margin
DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)


class Unreadable(Exception):
    """A file that is no notebook. The message is for the student."""


def find(folder: Path, skip: Path) -> list[Path]:
    """Every submission, at any depth. Another kind of file is one too, so that no student is
    overlooked, unless it lies beside a notebook in a folder of its own."""
    files = [
        path
        for path in sorted(folder.rglob("*"))
        if path.is_file()
        and skip.resolve() not in path.resolve().parents
        and not any(x[0] == "." or x == "__MACOSX" for x in path.relative_to(folder).parts)
        and path.name.lower() not in ("thumbs.db", "desktop.ini")
        and path.suffix != ".whl"
    ]
    books = {path for path in files if ".ipynb" in path.name.lower()}
    homes = {path.parent for path in books} - {folder}
    return [path for path in files if path in books or homes.isdisjoint(path.parents)]


@dataclass
class Statement:
    """A statement at the top level of a cell, with the global names that it reads and sets."""

    where: str
    node: ast.stmt
    code: CodeType
    reads: set[str] = field(default_factory=set)
    sets: set[str] = field(default_factory=set)
    sets_when_called: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        defines = isinstance(self.node, DEFINITIONS)
        for code in _nested(self.code):
            for step in dis.get_instructions(code):
                if step.opname in ("LOAD_NAME", "LOAD_GLOBAL"):
                    self.reads.add(step.argval)
                elif step.opname in ("STORE_NAME", "STORE_GLOBAL") and code is self.code:
                    self.sets.add(step.argval)
                elif step.opname == "STORE_GLOBAL":
                    self.sets_when_called.add(step.argval)
        for node in () if defines else ast.walk(self.node):
            if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
                self.sets |= _root(node)  # table[key] = ...

    def changes(self, modules: set[str]) -> set[str]:
        """What it changes by a bare call: table.append(...), or torch.set_default_dtype(...)."""
        found: set[str] = set()
        for node in () if isinstance(self.node, DEFINITIONS) else ast.walk(self.node):
            match node:
                case ast.Expr(ast.Call(ast.Attribute(attr=method) as target)):
                    setting = method.startswith("set_default") or method.endswith("seed")
                    found |= _root(target) - (set() if setting else modules)
        return found


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)


def _root(node: ast.expr) -> set[str]:
    while isinstance(node, ast.Attribute | ast.Subscript):
        node = node.value
    return {node.id} if isinstance(node, ast.Name) else set()


class Submission:
    """A notebook's code. Cells are counted from 1, and text cells count too.

    Attributes:
        sources: Each code cell's text, by its name, such as "cell 7".
        faults: For each cell that is not Python, why not, and the text at fault.
    """

    def __init__(self, cells: dict[str, str]) -> None:
        self.sources: dict[str, str] = {}
        self.statements: list[Statement] = []
        self.faults: dict[str, str] = {}
        for name, text in cells.items():
            source = WRAPPERS.sub(lambda found: found[1] or "", text.replace("\r\n", "\n"))
            self.sources[name] = source
            if self._add(name, source):  # then the cell's other functions may still be whole
                starts = sorted({0, *(x.start() for x in PIECE.finditer(source))})[:200]
                pieces = [
                    "\n" * source.count("\n", 0, start) + source[start:end]
                    for start, end in itertools.pairwise([*starts, len(source)])
                ]
                broken = {piece: why for piece in pieces if (why := self._add(name, piece))}
                for why in list(broken.values())[:1]:
                    self.faults[why] = "".join(broken)

    def _add(self, name: str, source: str) -> str:
        """Add all of these statements, or else say why not."""
        try:
            with warnings.catch_warnings(action="ignore"):
                self.statements += list(self._statements(name, source))
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            line = f", line {number}" if (number := getattr(error, "lineno", None)) else ""
            return f"{name.capitalize()}{line} has a syntax error: {getattr(error, 'msg', error)}."
        return ""

    def _statements(self, name: str, source: str) -> Iterator[Statement]:
        try:
            tree = ast.parse(source)
        except SyntaxError:  # perhaps only a magic or a shell command
            blank = source[: len(source) - len(source.lstrip("\n"))]  # which IPython would drop
            tree = ast.parse(blank + TransformerManager().transform_cell(source))
        # Annotations are not evaluated, so one that names the package does no harm.
        flags = __future__.annotations.compiler_flag | ast.PyCF_ALLOW_TOP_LEVEL_AWAIT
        for whole in tree.body:
            parts = [whole]
            if isinstance(whole, ast.Import):
                parts = [ast.copy_location(ast.Import([x]), whole) for x in whole.names]
            for node in parts:
                code = compile(ast.Module([node], []), name, "exec", flags)
                yield Statement(f"{name}, line {node.lineno}", node, code)

    @classmethod
    def read(cls, path: Path) -> "Submission":
        try:
            if path.stat().st_size > LARGEST:
                raise Unreadable("The file is over 200 MB. Clear its outputs, and save it again.")
            cells = enumerate(json.loads(path.read_bytes())["cells"], 1)
            code = {f"cell {n}": "".join(x["source"]) for n, x in cells if x["cell_type"] == "code"}
        except OSError as error:
            raise Unreadable(f"The file could not be opened: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            why = f"it is not JSON: {error}" if isinstance(error, ValueError) else "it has no cells"
            remedy = "Hand in the .ipynb file as Jupyter or Colab saves it."
            raise Unreadable(f"The file is not a notebook ({why}). {remedy}") from None
        return cls(code)

    def needed(self, name: str, given: frozenset[str] = frozenset()) -> list[Statement]:
        """The statements that make `name` and all that it uses, but for `given`, in their order."""
        every = self.statements
        imports = [x for x in every if isinstance(x.node, ast.Import | ast.ImportFrom)]
        modules = {module for x in imports for module in x.sets}
        sets = [x.sets | x.changes(modules) for x in every]
        for setter in (x for x in every if x.sets_when_called):  # a function with `global`
            for x, names in zip(every, sets, strict=True):
                if x.reads & setter.sets and not isinstance(x.node, DEFINITIONS):
                    names |= setter.sets_when_called
        wanted, before = {name}, set[str]()
        while wanted != before:
            before = wanted
            reads = (x.reads for x, names in zip(every, sets, strict=True) if names & before)
            wanted = before.union(*reads) - given
        if not any(name in names for names in sets):
            return []
        stars = [id(x) for x in imports if not x.sets]
        return [x for x, names in zip(every, sets, strict=True) if names & wanted or id(x) in stars]
