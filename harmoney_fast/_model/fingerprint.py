"""Tell whether two copies of the package solve the same equations."""

import ast
import hashlib
from pathlib import Path

# Fingerprints of released equations that were since rewritten with no change to any result.
# Their unfinished runs may be resumed.
EQUIVALENT: frozenset[str] = frozenset()


def _fingerprint() -> str:
    """A digest of the code of the equations, blind to comments, docstrings and layout."""
    digest = hashlib.sha256()
    for name in ("equations.py", "lookup.py", "formulas.py"):
        tree = ast.parse(Path(__file__).with_name(name).read_bytes())
        for node in ast.walk(tree):
            if isinstance(node, (ast.Module, ast.FunctionDef)) and ast.get_docstring(node):
                node.body = node.body[1:]
        digest.update("".join(ast.unparse(tree).split()).encode())
    return digest.hexdigest()[:16]


# Taken at import: a later edit must not label the code that is loaded now, and Python 3.11's
# parser fails when the threads of a worker use it at once.
FINGERPRINT = _fingerprint()
