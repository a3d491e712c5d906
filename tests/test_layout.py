"""The limits that keep the source readable. CONTRIBUTING.md states them."""

import ast
import re
from collections import Counter

from support.processes import ROOT

SOURCES = [file for folder in ("core", "connectors", "monitor") for file in sorted(ROOT.glob(f"{folder}/**/*.py"))]


def test_no_folder_has_more_than_twelve_modules():
    counts = Counter(str(file.parent.relative_to(ROOT)) for file in SOURCES if file.name != "__init__.py")
    assert len(counts) > 20
    assert {folder: count for folder, count in counts.items() if count > 12} == {}


def test_few_statements_assign_one_tuple_to_another():
    """A swap or a natural pair is fine. Unrelated values belong on lines of their own."""
    found = [
        f"{file.relative_to(ROOT)}:{node.lineno}"
        for file in SOURCES
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Assign) and type(node.value) is type(node.targets[0]) is ast.Tuple
    ]
    assert len(found) < 150, found


def test_the_architecture_page_names_only_files_that_exist_and_every_folder():
    text = (ROOT / "docs/architecture.md").read_text()
    paths = set(re.findall(r"`((?:core|connectors|monitor)/[\w/.]*)`", text))
    assert [path for path in paths if not (ROOT / path).exists()] == []
    folders = {"/".join(file.relative_to(ROOT).parts[:2]) + "/" for file in SOURCES if file.parent.parent != ROOT}
    assert folders - paths == set()
