import pytest

from mdfem.display import style


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the rules that tests build out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MDFEM_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def cheap_fonts():
    """Embedding TrueType takes half of a figure's time. Reports in a process of their own do it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(style._SETTINGS, "pdf.fonttype", 3)
        yield
