"""Serve the dashboard to this computer alone."""

import errno
import os
import socket
import sys
import threading
import warnings
import webbrowser
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from hepabm.agents.transplant_model import TransplantModel
from hepabm.files.errors import InputError, whole_number
from hepabm.scenario.scenario import Scenario
from hepabm.teaching.dashboard.controls import controls

HOST = "127.0.0.1"
NEEDS = ("solara", "solara_assets", "altair", "uvicorn")
SOLARA = {
    "SOLARA_APP": "hepabm.teaching.dashboard.page",
    "SOLARA_MODE": "production",
    "SOLARA_THEME_SHOW_BANNER": "false",
    "SOLARA_CHECK_HOOKS": "off",  # it would warn the user about Mesa's code
    # Left alone, Solara reports its use, and downloads any script that it does not have.
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_ASSETS_PROXY": "true",
    "SOLARA_ASSETS_CDN": "offline:",
}

shown: dict[str, Any] = {}  # for the page, which Solara imports by name


def serve(
    scenario: Scenario, seed: int, port: int, open_browser: bool, model: type = TransplantModel
) -> None:
    """Serve until interrupted. Port 0 takes any that is free. `model` may be a user's subclass."""
    if scenario.model != "transplant":
        raise InputError(
            f"{scenario.origin} is a {scenario.model} scenario, which has no waiting list to show; "
            "the dashboard needs a transplant scenario, such as norway"
        )
    whole_number("--seed", seed, 0, 2**64 - 1)
    whole_number("--port", port, 0, 65_535)
    if not all(map(find_spec, NEEDS)):
        raise InputError('the dashboard needs the viz extra: pip install "hepabm[viz]"')
    try:
        listener = socket.create_server((HOST, port))
    except OSError as fault:
        in_use = fault.errno == errno.EADDRINUSE  # which Windows's `strerror` does not know
        cause = "already in use" if in_use else os.strerror(fault.errno or 0).lower()
        raise InputError(f"--port {port}: {cause}; choose another, or 0 for any") from None

    with listener, suppress(KeyboardInterrupt):
        shown.update(scenario=scenario, controls=controls(scenario, seed), model=model)
        os.environ.update(SOLARA)
        warnings.filterwarnings("ignore", "Cookies with samesite")  # advice for public servers
        import mesa.visualization  # noqa: F401  # the slow part, done before a browser is sent here
        import uvicorn
        from solara.server.starlette import app
        from starlette.middleware.trustedhost import TrustedHostMiddleware

        # Another site, open in the same browser, must not reach this one under a name of its own.
        guarded = TrustedHostMiddleware(app, [HOST, "localhost"])
        address = f"http://{HOST}:{listener.getsockname()[1]}/"
        print(f"The dashboard is at {address}", flush=True)
        print("Press Ctrl+C to stop it.", file=sys.stderr)
        if open_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        config = uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=2)
        uvicorn.Server(config).run([listener])
