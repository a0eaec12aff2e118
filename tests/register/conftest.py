from tests.files.conftest import market  # noqa: F401
from tests.live.conftest import plain, serve  # noqa: F401
from tests.market.conftest import start  # noqa: F401
