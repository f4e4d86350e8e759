import re
from pathlib import Path

import icpreg

LAYERS = """errors jit geometry solvers search cloud registration odometry evaluation io simulation
plots runs"""


def test_imports_point_one_way():
    rank = {name: number for number, name in enumerate(LAYERS.split())}
    upward = [
        f"{path.parent.name}/{path.name} imports {imported}"
        for path in Path(icpreg.__file__).parent.glob("*/*.py")
        for imported in re.findall(
            r"^\s*(?:from|import) icpreg\.(\w+)", path.read_text("utf-8"), re.M
        )
        if rank[imported] > rank[path.parent.name]
    ]
    assert upward == []
