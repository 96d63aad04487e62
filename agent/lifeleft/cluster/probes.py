"""The HTTP paths of a bridge or a worker. The status page is not among them: it needs kept readings."""

import functools

from lifeleft.outputs.http.routes import ROUTES
from lifeleft.outputs.http.server import Routes
from lifeleft.outputs.http.view import View


def routes(view: View) -> Routes:
    paths = ("/metrics", "/healthz", "/readyz", "/api/devices")
    return {path: functools.partial(ROUTES[path], view) for path in paths}
