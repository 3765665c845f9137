"""Who may use the console: whoever has its token, from its own page."""

from __future__ import annotations

import ipaddress
import secrets
import socket
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class Guard:
    """A Guard refuses each request with a wrong token, a foreign host name or a foreign origin.

    The token begins every path. A cookie would also go to other servers on this machine.
    """

    def __init__(self, host: str) -> None:
        self.token = secrets.token_urlsafe(18)
        self._names = {"localhost", host.lower()}
        if host not in ("127.0.0.1", "::1", "localhost"):
            own = socket.gethostname().lower()
            self._names |= {own, f"{own}.local"}

    def _is_own_host(self, host: str) -> bool:
        """Return whether a Host header is one of the console's names, or an IP address.

        Another site can point a name of its own at this machine, but not an address.
        """
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def install(self, app: web.Application) -> None:
        """Make the app check every request, and add the security headers to every response."""

        @web.middleware
        async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
            given = request.path.lstrip("/").partition("/")[0]
            if not self._is_own_host(request.host):
                raise web.HTTPForbidden(text="This is not the console's host name.")
            if request.headers.get("Origin") not in (None, f"http://{request.host}"):
                raise web.HTTPForbidden(text="Only the console's own page may call it.")
            if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
                raise web.HTTPForbidden(text="Open the address that the console printed.")
            return await handler(request)

        async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
            response.headers.update(_HEADERS)

        app.middlewares.append(check)
        app.on_response_prepare.append(add_headers)
