"""How store format 1 named code, so that its results are recognised.

It digested the text that ast.unparse gave, of built-ins too, and the bytecode of functions from
scripts and notebooks. Both vary with the version of Python.
"""

import ast
import copy
import re
from collections.abc import Callable

# Each built-in's digest under Python 3.11, then under later ones if that differs. All of these
# stand for version 1 of its results.
BUILT_IN_DIGESTS = {
    "dgp.cost_system": ["049bc415e35f7955"],
    "dgp.cross_section": ["5ad1ba21547e15e7"],
    "dgp.deposit_demand": ["6f160dec9185e599"],
    "dgp.fitted_adjustment": ["2a85e720d8fecbd4"],
    "dgp.fitted_cost_system": ["484c3291c551a871"],
    "dgp.fitted_frontier": ["685469d70aaf2ae8"],
    "dgp.input_distance": ["2782c67285ddafab"],
    "dgp.output_distance": ["ce0761547119f525"],
    "dgp.partial_adjustment": ["7399540ba05a6249"],
    "dgp.variance_components": ["546d53ca2e088c41"],
    "simlab.estimators.aps_cost_system": ["aa940bc6563df4e9", "ca810265ef6aad22"],
    "simlab.estimators.battese_coelli": ["24edf513049a7fbd", "dd5179beaa9a6822"],
    "simlab.estimators.blp": ["b193578030bb0f3a", "7b65daa041f12a09"],
    "simlab.estimators.dynamic_frontier": ["8813812415a8d368", "f33b5a103f56fffa"],
    "simlab.estimators.fe_iv": ["7302de0f0bcb8cd0", "753c7e98431f407a"],
    "simlab.estimators.frontier": ["2eb2e0a822da89b8", "8b03af179f418022"],
    "simlab.estimators.greene_cost_system": ["27337bea9f622479", "0c4d7474f1a89687"],
    "simlab.estimators.input_distance": ["f2ff5d906941b907", "ebe59f0ab5fc10b7"],
    "simlab.estimators.lee_schmidt": ["906a41124c53a1a3", "ed933774b5b73de5"],
    "simlab.estimators.logit": ["2cf67d9dac9d9096", "5195121b68081b18"],
    "simlab.estimators.output_distance": ["d02f603a8fe33f8a", "2359960169773152"],
    "simlab.estimators.pitt_lee": ["77f8305f965581c4", "1119c9e17ab5de36"],
    "simlab.estimators.pitt_lee_correlated": ["e0083db375fc7d97", "ecbd9712048446cb"],
    "simlab.estimators.pitt_lee_sur": ["fb95abd21b17d06d", "0e20515cc3278e09"],
    "simlab.estimators.smooth_coefficient": ["496358bead132fad", "393ef5313ba9bf45"],
    "simlab.estimators.within": ["041663cb54cd6597", "1ddf0a2f92d4304c"],
}

_QUOTES = ("'", '"', '"""', "'''")
# The modules of dgp that format 1 left out of its digests.
_UNDIGESTED_MODULES = ("dgp.errors", "dgp.sample", "dgp.settings")


def marked(digest: str) -> str:
    """A digest of format 1, as a manifest of a later format holds it."""
    return f"{digest} (format 1)"


def is_marked(digest: str) -> bool:
    """Whether a digest in a manifest is of format 1."""
    return digest.endswith(marked(""))


def covered_simlabs_text(module: str) -> bool:
    """Whether importing a module put simlab's own text in a digest, which cannot be made again."""
    if module.startswith(_UNDIGESTED_MODULES):
        return False
    return bool(re.match(r"dgp\.[a-z]|simlab\.(estimators|data)\.", module))


class _RequotingWriter(ast.NodeTransformer):
    """Writes a statement as ast.unparse does, with f-strings quoted as by another Python.

    Python 3.11 gives an f-string quotes that are nowhere in it. Later ones look only at its
    literal text.
    """

    def __init__(self, as_3_11: bool) -> None:
        self._as_3_11 = as_3_11

    def __call__(self, statement: ast.stmt) -> str:
        return ast.unparse(self.visit(copy.deepcopy(statement)))

    def visit_JoinedStr(self, node: ast.JoinedStr) -> ast.expr:
        quoted = ast.unparse(node).removeprefix("f")
        has_triple_quotes = len(quoted) >= 2 * 3 and quoted[:3] in _QUOTES
        body = quoted[3:-3] if has_triple_quotes else quoted[1:-1]

        literals = (str(part.value) for part in node.values if isinstance(part, ast.Constant))
        text_to_avoid = body if self._as_3_11 else "".join(literals)
        quote = next((quote for quote in _QUOTES if quote not in text_to_avoid), "")
        # A name is written out just as it is.
        return ast.Name(f"f{quote}{body}{quote}")


# Each way in which format 1 may have written a statement.
WRITERS: tuple[Callable[[ast.stmt], str], ...] = (
    ast.unparse,
    _RequotingWriter(as_3_11=True),
    _RequotingWriter(as_3_11=False),
)
