"""Each folder imports only from those before it."""

import re
from pathlib import Path

import pytest

import icpreg

PACKAGE = Path(icpreg.__file__).parent
LAYERS = {
    "icpreg": """version errors markup jit geometry solvers search cloud fitting trust proposals
        registration odometry graph mapping evaluation io simulation plots report workers runs""",
    "icpreg.io": """limits progress drafts checksums manifest seals ownership files text formats
        documents recordings""",
}


@pytest.mark.parametrize("package", LAYERS)
def test_imports_point_one_way(package):
    folder, layers = PACKAGE.parent.joinpath(*package.split(".")), LAYERS[package].split()
    homes = {
        path: Path(path.relative_to(folder).parts[0]).stem
        for path in folder.rglob("*.py")
        if path != folder / "__init__.py"
    }
    assert set(homes.values()) == set(layers)
    statement = re.compile(rf"^\s*(?:from|import) {package}(?:\.| import )([a-z]\w*)", re.M)
    upward = [
        f"{path.relative_to(PACKAGE)} imports {imported}"
        for path, home in homes.items()
        for imported in statement.findall(path.read_text("utf-8"))
        if layers.index(imported) > layers.index(home)
    ]
    assert upward == []


def test_no_subpackage_hides_a_public_name():
    assert set(LAYERS["icpreg"].split()).isdisjoint(icpreg.__all__)
