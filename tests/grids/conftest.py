from tests.files.conftest import market

__all__ = ["market"]
