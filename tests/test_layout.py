"""What the import contracts in pyproject.toml cannot say about the package's shape."""

import re
from collections import Counter
from graphlib import TopologicalSorter

import grimp
from lab import ROOT


def test_no_modules_import_each_other_in_a_circle():
    graph = grimp.build_graph("boundtv_cli", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_has_more_than_16_modules():
    sizes = Counter(path.parent for path in (ROOT / "boundtv_cli").rglob("*.py"))
    assert {folder.name: size for folder, size in sizes.items() if size > 16} == {}


def test_every_file_that_the_architecture_names_exists():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`([\w/]+(?:/|\.py))`", text)
    assert len(paths) > 40
    folders = ROOT, ROOT / "boundtv_cli"
    assert [path for path in paths if not any((at / path).exists() for at in folders)] == []
