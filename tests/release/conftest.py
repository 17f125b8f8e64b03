from tests.commands import blank_store, empty, project  # noqa: F401
