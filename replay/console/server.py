"""Both consoles' HTTP side. It answers only GET, and sends the market nothing but questions."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from gridclear.engine.access.exposure import address, reachable
from gridclear.engine.model.broker import Broker
from gridclear.engine.model.errors import InputError
from gridclear.gateways.discovery import find_market
from gridclear.replay.console.board import Board
from gridclear.replay.console.door import Door
from gridclear.replay.console.feed import Feed
from gridclear.replay.console.operator_page import OperatorPage
from gridclear.replay.console.own_board import OwnBoard
from gridclear.replay.console.own_feed import OwnFeed
from gridclear.replay.console.own_page import OwnPage
from gridclear.replay.console.page import ConsolePage, Missing
from gridclear.replay.console.throttle import Throttle
from gridclear.replay.invoice import MEDIA_TYPES, invoice_bytes
from gridclear.replay.views.pages import render, static_files

_HEADERS = {
    # plotly.js sets styles inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


async def run_console(
    broker: Broker,
    market: str | None,
    door: Door,
    timeout_s: float | None,
    on_open: Callable[[str], None],
    participant: str | None = None,
) -> None:
    """Serve the operator's page, or a participant's, until cancelled. `on_open` is given its address."""
    status = await find_market(broker, market, timeout_s)
    feed = (
        Feed(broker, Board(status)) if participant is None else OwnFeed(broker, OwnBoard(status, participant))
    )
    async with serving(OperatorPage(feed) if isinstance(feed, Feed) else OwnPage(feed), door) as url:
        on_open(url)
        await feed.run()


@asynccontextmanager
async def serving(page: ConsolePage, door: Door) -> AsyncIterator[str]:
    with ThreadPoolExecutor(1, "console") as painter:
        runner = web.AppRunner(_application(page, door, painter), access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, door.host, door.port, ssl_context=door.tls).start()
            except OSError as error:
                place = address(door.host, door.port)
                raise InputError(f"the console cannot listen on {place}: {error.strerror}") from None
            yield f"{door.scheme}://{address(reachable(door.host), runner.addresses[0][1])}/"
        finally:
            await runner.cleanup()


def _application(page: ConsolePage, door: Door, painter: ThreadPoolExecutor) -> web.Application:
    files, loop = static_files(), asyncio.get_running_loop()
    frame = render(page.template)

    async def index(_: web.Request) -> web.StreamResponse:
        return web.Response(text=frame, content_type="text/html")

    async def static(request: web.Request) -> web.StreamResponse:
        if (path := files.get(request.match_info["name"])) is None:
            raise web.HTTPNotFound
        kind = "text/css" if path.suffix == ".css" else "text/javascript"
        headers = {"Content-Type": f"{kind}; charset=utf-8", "Cache-Control": "no-cache"}
        return web.FileResponse(path, headers=headers)

    async def status(_: web.Request) -> web.StreamResponse:
        return web.Response(body=msgspec.json.encode(page.glance()), content_type="application/json")

    async def parts(request: web.Request) -> web.StreamResponse:
        painting = await page.part(request.match_info["name"], request.query)
        return web.Response(text=await loop.run_in_executor(painter, painting), content_type="text/html")

    async def download(request: web.Request) -> web.StreamResponse:
        invoice, suffix = page.invoice(request.match_info["number"]), "." + request.match_info["ending"]
        if suffix not in MEDIA_TYPES:
            raise web.HTTPNotFound
        body = await loop.run_in_executor(painter, invoice_bytes, invoice, suffix)
        headers = {"Content-Disposition": f'attachment; filename="{invoice.file_stem}{suffix}"'}
        return web.Response(body=body, content_type=MEDIA_TYPES[suffix], headers=headers)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        response.headers.setdefault("Cache-Control", "no-store")

    app = web.Application(middlewares=[_guard(door), *([_login(door)] if door.login else []), _not_held])
    routes = {"/": index, "/static/{name}": static, "/status": status, "/parts/{name}": parts}
    routes["/invoices/{number}/{ending}"] = download
    app.add_routes([web.get(path, handler) for path, handler in routes.items()])
    app.on_response_prepare.append(add_headers)
    return app


@web.middleware
async def _not_held(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Missing as error:
        raise web.HTTPNotFound(text=str(error)) from None


def _guard(door: Door) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not door.knows_host(host):
            raise web.HTTPForbidden(
                text="this console answers only to loopback and to its certificate's names"
            )
        own = f"{door.scheme}://{host}".lower()
        foreign = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if request.headers.get("Origin", own).lower() != own or (foreign and request.path != "/"):
            raise web.HTTPForbidden(text="another site may not read this console")
        return await handler(request)

    return guard


def _login(door: Door) -> Middleware:
    throttle = Throttle()

    @web.middleware
    async def login(request: web.Request, handler: Handler) -> web.StreamResponse:
        source = request.remote or ""
        _, port, *_ = request.get_extra_info("sockname", ("", 0))
        cookie = f"gridclear-{port}"  # a browser shares its cookies among a host's ports
        # Before the password is looked at, or the answer would still tell a right guess from a wrong one.
        if wait_s := throttle.wait_s(source, request.cookies.get(cookie, "")):
            text = f"too many wrong passwords from this address: try again in {wait_s} s"
            raise web.HTTPTooManyRequests(text=text, headers={"Retry-After": str(wait_s)})
        given = request.headers.get("Authorization", "")
        if not door.admits(given):
            if given:
                throttle.note_wrong(source)
            challenge = 'Basic realm="gridclear", charset="UTF-8"'
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": challenge})
        response = await handler(request)
        response.set_cookie(cookie, throttle.token, secure=bool(door.tls), httponly=True, samesite="Lax")
        return response

    return login
