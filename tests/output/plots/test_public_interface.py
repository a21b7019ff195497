"""The plots use only what matplotlib documents, so that its next release does not break them."""

import ast
import importlib
import inspect
from pathlib import Path

import pytest

import boundtv_cli.output

FOLDER = Path(boundtv_cli.output.__file__).parent
SOURCES = {path.relative_to(FOLDER): path.read_text("utf-8") for path in FOLDER.rglob("*.py")}
DOCUMENTED = "backend_agg.FigureCanvasAgg"  # the way to draw without pyplot, in matplotlib's manual


def private_uses(source):
    """Underscored names of other objects than `self`, and imports of matplotlib's internals."""
    found = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr.startswith("_"):
            if ast.unparse(node.value) != "self" and node.attr != "_replace":  # a NamedTuple's
                found.append(node.attr)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [prefix + alias.name for alias in node.names]
            ours = [name for name in names if name.startswith(("matplotlib", "mpl_toolkits"))]
            found += [name for name in ours if "._" in name or ".backend" in name]
    return [name for name in found if not name.endswith(("__", DOCUMENTED))]


@pytest.mark.parametrize(
    "line",
    [
        "axes.xaxis._update_ticks()",
        "import matplotlib._api",
        "from matplotlib.backends.backend_agg import RendererAgg",
    ],
)
def test_the_guard_notices_a_private_use(line):
    assert private_uses(line)


def test_nothing_private_is_used():
    assert [(path, name) for path, text in SOURCES.items() for name in private_uses(text)] == []


def test_no_class_of_matplotlib_is_subclassed():
    for path in SOURCES:
        module = importlib.import_module(
            ".".join(["boundtv_cli.output", *path.with_suffix("").parts])
        )
        for name, found in inspect.getmembers(module, inspect.isclass):
            if found.__module__ == module.__name__:
                assert not any("matplotlib" in base.__module__ for base in found.__mro__), name


@pytest.mark.parametrize("call", [" Figure(", ".savefig("])
def test_figures_are_made_and_saved_in_one_place(call):
    assert [path.name for path, text in SOURCES.items() if call in text] == ["canvas.py"]
