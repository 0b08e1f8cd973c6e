import pytest
from released import COMMITS, LAST, Release


@pytest.fixture
def release(request):
    """The last release, unless the test names another."""
    version = getattr(request, "param", LAST)
    return Release(version, request.config.cache.mkdir(COMMITS[version]))
