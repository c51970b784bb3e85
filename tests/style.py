"""Finds the habits that make the source hard to read. Run it on files or folders to list them."""

import ast
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = [ROOT / "dgp", ROOT / "simlab"]
# Their thresholds need no names: a tolerance reads best in the comparison that it belongs to.
SUPPORTING_FOLDERS = [ROOT / "tests", ROOT / "benchmarks", ROOT / "experiments" / "analysis"]
# Old releases stored these files, so they cannot be mended.
_STORED_RUNS = ROOT / "tests" / "stored_runs"

# Each of these could hold anything, so it tells a reader nothing.
EMPTY_NAMES = {
    *("own", "found", "at", "it", "this", "that", "these", "those", "here", "there", "mine"),
    *("theirs", "got", "made", "said", "given", "known", "held", "usual", "what", "how"),
    *("thing", "things", "stuff", "tmp", "temp", "res", "ret", "val", "obj"),
}
# Released programs pass this argument by name.
_PUBLIC_NAMES = {"smooth_coefficient.py": {"at"}, "smooth_coefficients.py": {"at"}}
_SEQUENCES = (ast.List, ast.Tuple, ast.ListComp, ast.JoinedStr)
_ORDERINGS = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_TESTS = {"bool", "isinstance", "any", "all", "startswith", "endswith"}
# Signs, halves and the smallest counts explain themselves in a comparison.
_PLAIN_NUMBERS = {0, 0.5, 1, 2, 3}
# A float outside this range is a tolerance or a cap wherever it stands.
_SMALLEST_ORDINARY, _LARGEST_ORDINARY = 2e-3, 5e3


def faults(source, public_names=(), *, thresholds=True):
    """Each fault in a module's text, as a line number and a sentence."""
    tree = ast.parse(source)
    empty_names = _empty_names(tree, EMPTY_NAMES.difference(public_names))
    bare_thresholds = _bare_thresholds(tree) if thresholds else ()
    return sorted({*_multiplied_conditions(tree), *empty_names, *bare_thresholds})


def faults_under(path):
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return [f"{file}:{line}: {fault}" for file in files for line, fault in _faults_of(file)]


def _faults_of(file):
    folders = file.resolve().parents
    if _STORED_RUNS in folders:
        return []
    is_supporting = any(folder in folders for folder in SUPPORTING_FOLDERS)
    public_names = _PUBLIC_NAMES.get(file.name, ())
    return faults(file.read_bytes(), public_names, thresholds=not is_supporting)


def _multiplied_conditions(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
            sides = (node.left, node.right)
            if any(map(_is_sequence, sides)) and any(map(_is_condition, sides)):
                yield node.lineno, "A list or a string is multiplied by a condition. Write an if."


def _is_sequence(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str | bytes)
    return is_text or isinstance(node, _SEQUENCES)


def _is_condition(node):
    if isinstance(node, ast.Compare | ast.BoolOp):
        return True
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not)
    if isinstance(node, ast.Call):
        node = node.func
    name = getattr(node, "id", None) or getattr(node, "attr", "")
    return name in _TESTS or name.lstrip("_").startswith(("is_", "has_"))


def _empty_names(tree, empty_names):
    for node in ast.walk(tree):
        name = _name_bound_by(node)
        if name.strip("_").lower() in empty_names:
            yield node.lineno, f"The name {name} says nothing. Name it for what it holds."


def _name_bound_by(node):
    match node:
        case ast.Name(name, ast.Store()) | ast.Attribute(_, name, ast.Store()) | ast.arg(name):
            return name
    return ""


def _bare_thresholds(tree):
    for function in ast.walk(tree):
        if not isinstance(function, ast.FunctionDef):
            continue
        for statement in function.body:
            for node in ast.walk(statement):
                for number in _thresholds_in(node):
                    yield node.lineno, f"The threshold {number} needs a name, and its reason."


def _thresholds_in(node):
    if isinstance(node, ast.Constant) and isinstance(node.value, float):
        if node.value and not _SMALLEST_ORDINARY <= node.value <= _LARGEST_ORDINARY:
            yield node.value
    elif isinstance(node, ast.Compare) and isinstance(node.ops[0], _ORDERINGS):
        for side in (node.left, *node.comparators):
            unsigned = side.operand if isinstance(side, ast.UnaryOp) else side
            number = unsigned.value if isinstance(unsigned, ast.Constant) else None
            if isinstance(number, int | float) and number not in _PLAIN_NUMBERS:
                yield number


if __name__ == "__main__":
    paths = [Path(name) for name in sys.argv[1:]] or PACKAGES + SUPPORTING_FOLDERS
    messages = [message for path in paths for message in faults_under(path)]
    sys.exit("\n".join(messages) or None)
