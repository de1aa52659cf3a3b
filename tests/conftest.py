import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent

# Tiers are kept between runs of the suite, but never in the user's own cache.
os.environ["RAILMPC_CACHE"] = str(ROOT / ".pytest_cache" / "tiers")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data, which is not part of the project."""
    folder = Path(os.environ.get("RAILMPC_DATA", ROOT.parent / "shared"))
    if not (folder / "networks").is_dir():
        pytest.skip("needs the public data sets: set RAILMPC_DATA to their folder")
    return folder.resolve()
