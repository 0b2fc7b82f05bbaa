"""Redraws docs/demo.svg, the picture at the top of the README."""

import asyncio
import os
import tempfile
from pathlib import Path

from feederd.daemon.replay import replay
from feederd.daemon.scenarios import demo_scenario
from feederd.reports.drawing import export_figure
from feederd.reports.load_chart import draw_transformer_load
from feederd.storage.runs import RunKind

with tempfile.TemporaryDirectory() as state:
    os.environ.update(FEEDERD_STATE=state, FEEDERD_DATABASE_URL="")
    summary, _ = asyncio.run(replay(demo_scenario(seed=0), RunKind.DEMO, lambda minutes: None))
Path("docs/demo.svg").write_bytes(export_figure(draw_transformer_load(summary), "svg"))
