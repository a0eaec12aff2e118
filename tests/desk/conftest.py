from tests.live.conftest import serve  # noqa: F401
from tests.market.conftest import start  # noqa: F401
