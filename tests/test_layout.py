"""Imports run one way, the library never prints, and all that it imports is declared."""

import ast
import graphlib
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pypsa_regfreq as rf

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = "pypsa_regfreq"
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in sorted((ROOT / PACKAGE).rglob("*.py"))
}

# A part of the package imports only from its own layer and from those above it in this list.
LAYERS = [
    {"errors", "files", "spec", "_moved", "compat"},
    {"dynamics", "lp"},
    {"system", "readers", "coefficients"},
    {"simulation", "verification"},
    {"accounts"},
    {"hook"},
    {"optimization", "pricing"},
    {"fitting", "stochastic"},
    {"report"},
    {"cases"},
    {"studies"},
    {"cli"},
]
KEPT_APART = {
    "verification": {"fitting", "hook", "coefficients"},
    "report": {"fitting", "hook", "stochastic"},
    "hook": {"fitting"},
    "stochastic": {"fitting"},
    "dynamics": {"system", "pypsa", "linopy", "highspy"},
}


def imported_by(module):
    """Return the modules that one imports, also those inside its functions."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import, which this test cannot follow"
            members = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {member if member in TREES else node.module for member in members}
    return found


IMPORTS = {module: imported_by(module) for module in TREES}


def part(module):
    """Return the package's part that a module is in, or the library."""
    return module.removeprefix(f"{PACKAGE}.").split(".")[0]


def test_there_is_no_cycle():
    graph = {module: imports & TREES.keys() for module, imports in IMPORTS.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index(f"{PACKAGE}.spec") < order.index(f"{PACKAGE}.cli")


def test_imports_run_one_way():
    level = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    level[PACKAGE] = level["studies"]  # the front door leads to everything before it
    assert {part(module) for module in TREES} <= level.keys(), "give each new part its layer"
    backwards = [
        f"{module} imports {other}"
        for module, imports in IMPORTS.items()
        for other in imports & TREES.keys()
        if level[part(other)] > level[part(module)]
    ]
    assert not backwards


@pytest.mark.parametrize("name", KEPT_APART)
def test_a_part_does_not_reach_what_it_must_not_know(name):
    reached, pending = set(), {module for module in TREES if part(module) == name}
    assert pending
    while pending:
        reached |= pending
        pending = set().union(*(IMPORTS.get(module, ()) for module in pending)) - reached
    assert not {part(module) for module in reached} & KEPT_APART[name]


def test_the_lp_package_knows_no_power_system():
    modules = [module for module in TREES if part(module) == "lp"]
    imported = {part(other) for module in modules for other in IMPORTS[module]}
    allowed = {"lp", "errors", "compat", "numpy", "scipy", "pandas", "xarray", "linopy", "highspy"}
    assert imported - sys.stdlib_module_names <= allowed
    words = re.compile(
        "(window|hour|unit|snapshot|network|bus|region|generator|fleet|cluster|schedule|scenario|"
        "commitment|inertia|frequency|storage|power|energy|demand|mw|mwh)(s|es)?"
    )
    for path in (ROOT / PACKAGE / "lp").glob("*.py"):
        text = re.sub("([a-z])([A-Z])", r"\1 \2", path.read_text(encoding="utf-8")).lower()
        assert not [*filter(words.fullmatch, re.findall("[a-z]+", text))], path.name


# What the two libraries document and export. Anything else of theirs belongs in compat.py.
DOCUMENTED = {
    "pypsa": {"Network", "Components", "options", "option_context"},
    "linopy": {"Model", "Variable", "Constraint", "LinearExpression", "available_solvers"},
}
UNDOCUMENTED = {"label_index", "label_to_pos", "skip_broadcast", "__dict__"}
PRIVATE_TEXT = {"_term", "_model", "_objective", "_objective_constant", "_multi_invest"}


def private_uses(tree, own):
    """Yield what a module takes from PyPSA or linopy beyond their documented parts.

    Types are not known here, so any private attribute counts that the package does not define.
    """
    for node in ast.walk(tree):
        paths = []
        if isinstance(node, ast.Import):
            paths = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Attribute):
            paths = [ast.unparse(node)]
            private = re.match("_[a-zA-Z]", node.attr) and ast.unparse(node.value) != "self"
            if node.attr in UNDOCUMENTED or (private and node.attr not in own):
                yield ast.unparse(node)
        elif isinstance(node, ast.keyword) and node.arg in UNDOCUMENTED:
            yield node.arg
        elif isinstance(node, ast.Constant) and node.value in PRIVATE_TEXT:
            yield node.value
        elif isinstance(node, ast.Call | ast.Subscript):
            pattern = r"vars\((\w+\.)*(n|network|model)\)|.*\.parameters\['snapshots'\]"
            yield from [text for text in [ast.unparse(node)] if re.fullmatch(pattern, text)]
        for library, _, rest in (path.partition(".") for path in paths):
            if library in DOCUMENTED and rest and rest.split(".")[0] not in DOCUMENTED[library]:
                yield f"{library}.{rest}"


def test_only_compat_uses_the_private_parts_of_pypsa_and_linopy():
    trees = {module: tree for module, tree in TREES.items() if part(module) != "compat"}
    own = {"_exit"}  # os._exit is documented
    for node in (node for tree in trees.values() for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef):
            own.add(node.name)
        elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
            own.add(ast.unparse(node).removeprefix("self."))
    own -= PRIVATE_TEXT
    assert not [(module, use) for module, tree in trees.items() for use in private_uses(tree, own)]


@pytest.mark.parametrize(
    "code",
    [
        "tables.n._model",
        "n.optimize._window",
        "getattr(n, '_objective')",
        "data.sum('_term')",
        "vars(self.n).clear()",
        "from pypsa.descriptors import nominal_attrs",
        "import linopy.constants",
        "pypsa.optimization.optimize",
        "m.variables.label_index",
        "m.parameters['snapshots']",
    ],
)
def test_a_private_use_is_found(code):
    assert list(private_uses(ast.parse(code), own=set()))


def test_the_library_never_prints():
    printers = {"print", "pprint", "pprint.pprint", "sys.stdout.write", "sys.stderr.write"}
    library = [module for module in TREES if part(module) != "cli"]
    calls = [
        f"{module}, line {node.lineno}"
        for module in library
        for node in ast.walk(TREES[module])
        if isinstance(node, ast.Call) and ast.unparse(node.func) in printers
    ]
    assert not calls
    assert not [module for module in library if "click" in IMPORTS[module]]


def test_every_imported_library_is_declared_with_a_lower_bound():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    declared = [
        *map(Requirement, project["dependencies"] + project["optional-dependencies"]["dask"])
    ]
    assert all(any(s.operator == ">=" for s in r.specifier) for r in declared)
    names = {canonicalize_name(requirement.name) for requirement in declared}
    libraries = {other.split(".")[0] for imports in IMPORTS.values() for other in imports}
    libraries -= {PACKAGE, *sys.stdlib_module_names}
    providers = metadata.packages_distributions()
    assert not [x for x in libraries if not names & set(map(canonicalize_name, providers[x]))]


@pytest.mark.parametrize("package", [rf, rf.report], ids=lambda package: package.__name__)
def test_public_names_load_and_type_checkers_see_them(package):
    typed = {
        alias.asname
        for node in ast.walk(TREES[package.__name__])
        if isinstance(node, ast.ImportFrom) and node.module.startswith(PACKAGE)
        for alias in node.names
        if alias.asname
    }
    assert typed == set(package.__all__)
    assert not [name for name in package.__all__ if not getattr(package, name).__doc__]
