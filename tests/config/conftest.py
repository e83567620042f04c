import pytest

from driftbell.config.loading import load_config


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Loads text or bytes as c.yaml, in the working directory."""
    monkeypatch.chdir(tmp_path)

    def load_text(content):
        (tmp_path / "c.yaml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return load_config("c.yaml")

    return load_text
