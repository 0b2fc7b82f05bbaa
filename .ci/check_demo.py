"""Check what `feederd demo --json` printed and left behind. Usage: check_demo.py RESULT.json STATE"""

import json
import sys
from pathlib import Path

result_file, state = map(Path, sys.argv[1:])
result = json.loads(result_file.read_text(encoding="utf-8"))
before_kvah, after_kvah = (result[side]["overload_kvah"] for side in ("uncontrolled", "controlled"))
print(f"Overload: {before_kvah:.1f} kVAh without control, {after_kvah:.1f} kVAh with it")

data = state / "postgres" / "data"
checks = {
    "control did not reduce the overload": after_kvah < before_kvah,
    "there is no report": Path(result["report"]).is_file(),
    "the embedded server was not used": data.is_dir(),
    "the embedded server is still running": not (data / "postmaster.pid").exists(),
}
if failures := [failure for failure, passed in checks.items() if not passed]:
    sys.exit("; ".join(failures))
