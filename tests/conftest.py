import pytest

from qnats.contract.registry import registry


@pytest.fixture(autouse=True)
def forget_plugins():
    """What one test registers must not take a name from the next."""
    registry.entries()
    entries, sources = dict(registry._entries), dict(registry.sources)
    yield
    registry._entries, registry.sources = entries, sources
