import pytest


@pytest.fixture
def own_database(monkeypatch, plain_url):
    """Daemons share a server that is already running, which is quicker than each starting its own."""
    monkeypatch.setenv("FEEDERD_DATABASE_URL", plain_url)
    return plain_url
