import os

import platformdirs
import pytest

# Read before the tests get a cache of their own. Zig takes minutes to fill this one, with nothing
# of ours.
_ZIG_CACHE = str(platformdirs.user_cache_path("rtsep", False) / "zig")


@pytest.fixture(autouse=True)
def _warm_zig(monkeypatch):
    monkeypatch.setenv("ZIG_GLOBAL_CACHE_DIR", os.environ.get("ZIG_GLOBAL_CACHE_DIR", _ZIG_CACHE))
