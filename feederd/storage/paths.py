"""Where feederd keeps its state."""

import os
from pathlib import Path

from platformdirs import user_data_path


def state_folder() -> Path:
    """Return FEEDERD_STATE as an absolute path, else the user's data folder. Nothing is created."""
    chosen = os.environ.get("FEEDERD_STATE")
    return Path(chosen).expanduser().absolute() if chosen else user_data_path("feederd", appauthor=False)
