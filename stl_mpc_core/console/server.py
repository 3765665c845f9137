"""The console's web server. It runs in a thread of its own."""

from __future__ import annotations

import asyncio
import contextlib
import json
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from aiohttp import web

from stl_mpc_core import limits
from stl_mpc_core.console.calls import Json, Malformed, TextCalls, field, text_in
from stl_mpc_core.console.guard import Guard, Handler
from stl_mpc_core.console.merging import Conflict
from stl_mpc_core.console.scenario_file import ScenarioFile
from stl_mpc_core.console.view import contents_of
from stl_mpc_core.errors import InternalError, SetupError, StlMpcError
from stl_mpc_core.results.report import TIMELINE
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.differences import Offer
from stl_mpc_core.world.files.document import from_yaml
from stl_mpc_core.world.files.loader import load_file

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEARTBEAT = 0.5  # seconds; only a write shows that the page has cancelled
_MOST_JOBS = 2  # processes that plan or rehearse at once
_MOST_ACKNOWLEDGED = 1000
_LONGEST_LINE = 200_000_000  # bytes: a whole rehearsal comes as one line of JSON


class LiveFleet(Protocol):
    """A LiveFleet is a running fleet, as the console reaches it. Methods may raise SetupError."""

    def state(self) -> Json:
        """Return the fleet's state as a page shows it."""

    async def order(self, service: str, seen: str) -> Json:
        """Pass on a start, pause, resume or emergency stop, and return the reply.

        One that sets robots moving holds only for `seen`, the state that the page showed.
        """

    async def change(self, offer: Offer, dry_run: bool, after: int) -> Json:
        """Offer a change that was made from change number `after`, and return the response."""

    def in_force(self) -> Json:
        """Return the newest accepted mission's change number, text and digest."""

    async def give_job(self, formula: str, priority: int) -> Json: ...

    async def cancel_job(self, ticket: str) -> Json: ...


class Console:
    """A Console serves the page at `url` while it is entered as a context manager.

    With a `fleet`, the page can also watch and steer that.
    """

    def __init__(self, scenario: str, host: str, port: int, fleet: LiveFleet | None = None) -> None:
        self.file = ScenarioFile(scenario)
        self.fleet = fleet
        self._guard = Guard(host)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._socket = socket.create_server((host, port), family=family)
        except (OSError, OverflowError) as error:
            raise SetupError(f"the console cannot listen on {host}, port {port}: {error}") from None
        name = {"0.0.0.0": socket.gethostname(), "::": socket.gethostname()}.get(host, host)
        name = f"[{name}]" if ":" in name else name
        self.url = f"http://{name}:{self._socket.getsockname()[1]}/{self._guard.token}/"
        self._jobs = 0
        self._acknowledged: deque[str] = deque(maxlen=_MOST_ACKNOWLEDGED)  # for all pages
        self._processes: list[asyncio.subprocess.Process] = []
        self._loop = asyncio.new_event_loop()
        self._runner = web.AppRunner(self._app(), access_log=None)
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> Console:
        async def start() -> None:
            await self._runner.setup()
            await web.SockSite(self._runner, self._socket).start()

        self._thread.start()
        asyncio.run_coroutine_threadsafe(start(), self._loop).result()
        return self

    def __exit__(self, *error: object) -> None:
        async def stop() -> None:
            tasks = asyncio.all_tasks() - {asyncio.current_task()}
            for task in filter(None, tasks):  # which ends their processes
                task.cancel()
            await asyncio.gather(*filter(None, tasks), return_exceptions=True)
            for process in self._processes:  # their pipes must close before the loop does
                await process.communicate()
            await self._runner.cleanup()

        asyncio.run_coroutine_threadsafe(stop(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _app(self) -> web.Application:
        app = web.Application(client_max_size=2 * limits.CHANGE_BYTES)
        self._guard.install(app)
        app.middlewares.append(_errors_as_json)
        calls = TextCalls(self.file, bool(self.fleet))
        for name in calls.NAMES:
            app.router.add_post(f"/{{token}}/api/{name}", _in_a_thread(getattr(calls, name)))
        app.router.add_post("/{token}/api/{kind:plan|rehearse}", self._job)
        if self.fleet:
            app.router.add_get("/{token}/api/fleet", self._state)
            app.router.add_post(
                "/{token}/api/{service:start|pause|resume|emergency_stop}", self._order
            )
            app.router.add_post("/{token}/api/change", self._change)
            app.router.add_post("/{token}/api/in_force", _in_a_thread(self._in_force))
            app.router.add_post("/{token}/api/give_job", self._give_job)
            app.router.add_post("/{token}/api/cancel_job", self._cancel_job)
            app.router.add_post("/{token}/api/acknowledge", self._acknowledge)
        app.router.add_get("/{token}/{name:[a-z._]*}", _page)
        return app

    async def _job(self, request: web.Request) -> web.StreamResponse:
        """Plan or rehearse the request's text in a new process, and stream what that prints.

        Such a job, which `job.py` runs, is not one of the fleet's jobs.
        """
        text = text_in(await _body(request))
        await asyncio.to_thread(self.file.tree, text)
        if self._jobs >= _MOST_JOBS:
            raise SetupError("other pages are planning; try again when they have finished")
        command = [
            "-m",
            "stl_mpc_core.console.job",
            request.match_info["kind"],
            str(self.file.path),
        ]
        pipe = asyncio.subprocess.PIPE
        self._jobs += 1
        try:
            process = await asyncio.create_subprocess_exec(
                sys.executable,
                *command,
                stdin=pipe,
                stdout=pipe,
                limit=_LONGEST_LINE,
                start_new_session=True,
            )
            living = [each for each in self._processes if each.returncode is None]
            self._processes = [*living, process]
            return await _stream(request, process, text)
        finally:
            self._jobs -= 1

    async def _state(self, request: web.Request) -> web.Response:
        assert self.fleet
        return web.json_response({**self.fleet.state(), "acknowledged": list(self._acknowledged)})

    async def _acknowledge(self, request: web.Request) -> web.Response:
        """Remember the ids that a page has acknowledged, so that every page is told of them."""
        self._acknowledged.extend(
            str(each)[:300] for each in field(await _body(request), "ids", list)
        )
        return web.json_response({})

    def _in_force(self, given: Json) -> Json:
        """Return the fleet's mission for the page, with its text fitted to this file's map."""
        assert self.fleet
        mission = self.fleet.in_force()
        contents = contents_of(from_yaml(mission["text"], "the mission"))
        return {**mission, **contents, "text": self.file.adopted(mission["text"])}

    async def _give_job(self, request: web.Request) -> web.Response:
        assert self.fleet
        given = await _body(request)
        job = text_in(given, "formula"), int(bool(given.get("urgent")))
        return web.json_response(await self.fleet.give_job(*job))

    async def _cancel_job(self, request: web.Request) -> web.Response:
        assert self.fleet
        return web.json_response(
            await self.fleet.cancel_job(text_in(await _body(request), "ticket"))
        )

    async def _order(self, request: web.Request) -> web.Response:
        assert self.fleet
        service = request.match_info["service"]
        # Nothing in its body may keep a stop from going out.
        given = await _body(request) if service in ("start", "resume") else {}
        return web.json_response(await self.fleet.order(service, str(given.get("seen", ""))))

    async def _change(self, request: web.Request) -> web.Response:
        """Offer the request's text to the fleet. It is a dry run unless `dry_run` is false."""
        assert self.fleet
        given = await _body(request)

        def offer() -> Offer:
            text = text_in(given)
            floor = load_file(self.file.path, {}, text, self.file.floor(self.file.tree(text))).map
            return Offer(text, self.file.path.name, floor.digest if floor else "")

        dry_run = given.get("dry_run") is not False
        if not 0 <= (after := field(given, "after", int)) < 2**31:
            raise Malformed("it is made from no change that there could have been")
        answer = await self.fleet.change(await asyncio.to_thread(offer), dry_run, after)
        return web.json_response(answer)


async def _body(request: web.Request) -> Json:
    """Return the request's JSON object, or raise Malformed."""
    try:
        given = await request.json()
    except (ValueError, LookupError, RecursionError):
        raise Malformed("it is not JSON") from None
    if not isinstance(given, dict):
        raise Malformed("it is no JSON object")
    return given


def _in_a_thread(call: Callable[[Json], Json]) -> Handler:
    """Return a handler that runs the call in a thread, so that no stop waits for a map to load."""

    async def handler(request: web.Request) -> web.Response:
        return web.json_response(await asyncio.to_thread(call, await _body(request)))

    return handler


@web.middleware
async def _errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Return the handler's response, or else its error as JSON with a fitting status."""
    try:
        return await handler(request)
    except Malformed as error:
        return web.json_response({"error": f"the request is malformed: {error}"}, status=400)
    except StlMpcError as error:
        return web.json_response(
            {"error": str(error)}, status=409 if isinstance(error, Conflict) else 422
        )
    except (web.HTTPException, ConnectionError):
        raise
    except Exception as error:
        bug = str(InternalError.of(error))
        print(printable(bug), file=sys.stderr)
        return web.json_response({"error": bug.splitlines()[0]}, status=500)


async def _page(request: web.Request) -> web.Response:
    """Return one of the page's static files."""
    files = {path.name: path for path in (*_PAGE.iterdir(), TIMELINE)}
    if (path := files.get(request.match_info["name"] or "index.html")) is None:
        raise web.HTTPNotFound
    return web.Response(text=path.read_text(encoding="utf-8"), content_type=_TYPES[path.suffix])


async def _stream(
    request: web.Request, process: asyncio.subprocess.Process, text: str
) -> web.StreamResponse:
    """Give the process the text, and stream its lines until it ends or the page cancels."""
    response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
    try:
        assert process.stdin and process.stdout
        process.stdin.write(text.encode())
        process.stdin.close()
        await response.prepare(request)
        while not process.stdout.at_eof():
            try:
                line = await asyncio.wait_for(process.stdout.readline(), _HEARTBEAT)
            except asyncio.TimeoutError:
                line = json.dumps({}).encode() + b"\n"
            await response.write(line)
    except ConnectionError:
        pass  # cancelled
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.wait()
    return response
