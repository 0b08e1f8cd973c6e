"""Where the notebooks and examples lie: inside an installed wheel, or beside the package in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent
NOTEBOOKS = _ROOT / "notebooks"
DATA = _ROOT / "data"


def notebook_path(section: str) -> Path:
    """The notebook that runs a section of a study."""
    return next(NOTEBOOKS.glob(f"[0-9][0-9]_{section}.ipynb"))


def lab_paths(section: str = "") -> list[Path]:
    """The labs that go with a section, or all of them."""
    return sorted((NOTEBOOKS / "labs").glob(f"{notebook_path(section).name[:2] if section else ''}*.ipynb"))
