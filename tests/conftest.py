import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the rules that tests build out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MDFEM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
