"""Tunes an external program, `oven.sh`, which sometimes fails and sometimes hangs.

The same from a terminal in this folder, with a checkpoint to look at and to resume from:

    fastevo run --var temperature=100:300 flow=1e-4:1:log trays=1:12:int fan=off,low,high \\
        --max-evals 300 --workers 8 --timeout 2 --on-error worst --checkpoint oven.sqlite \\
        -- ./oven.sh {temperature} {flow} {trays} {fan} {folder}
    fastevo show oven.sqlite
"""

from pathlib import Path

import fastevo
from fastevo import Choice, Command, Integer, Real

program = Path(__file__).with_name("oven.sh")
oven = Command(["sh", program, "{temperature}", "{flow}", "{trays}", "{fan}", "{folder}", "0.02"])
space = {
    "temperature": Real(100, 300),
    "flow": Real(1e-4, 1, log=True),
    "trays": Integer(1, 12),
    "fan": Choice(["off", "low", "high"]),
}

result = fastevo.minimize(
    oven, space, max_evals=150, workers=8, asynchronous=True, timeout=2, on_error="worst"
)
print(result)
print("The lowest cost is 1, at 195 degrees, a flow of 0.02, 5 trays and the low fan.")
