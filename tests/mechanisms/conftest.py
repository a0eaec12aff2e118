from tests.market.conftest import start  # noqa: F401
