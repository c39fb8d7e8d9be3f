"""Models in time against plain loops, on one core:  time_speed.py [heat] [waves]"""

import sys
import tempfile
from functools import partial
from itertools import count

from harness import HERE, in_turns, report, run

FRAMES = 150


def heat() -> None:
    with tempfile.TemporaryDirectory() as folder:
        script = partial(run, HERE / "time_heat.py", folder, cores=1, OMP_NUM_THREADS="1")
        for frames in (FRAMES, 10 * FRAMES):
            script(frames, "data")
        error = script(FRAMES, "ours").output["error"]
        contenders = {
            "ours": partial(script, FRAMES, "ours"),
            "plain": partial(script, FRAMES, "plain", error),
            "ten times the frames": partial(script, 10 * FRAMES, "ours"),
        }
        ours, plain, longer = in_turns(contenders, 3)
    report("heat, times faster than the plain loop", plain.seconds / ours.seconds, ">=", 10)
    report("time of ten times the frames", longer.seconds / ours.seconds, "<=", 10)


def waves() -> None:
    script = partial(run, HERE / "time_waves.py", cores=1, OMP_NUM_THREADS="1")
    goal = script("ours").output["error"]
    # LSQR is told the fewest iterations that reach our error, which it could not know.
    fewest = next(n for n in count(1) if n == 8 or script("plain", n).output["error"] <= goal)
    contenders = {
        "ours": partial(script, "ours"),
        f"{fewest} steps of LSQR": partial(script, "plain", fewest),
        "three iterations": partial(script, "steps", 1),
        "ten times the steps": partial(script, "steps", 10),
    }
    ours, plain, short, long = in_turns(contenders, 3)
    report("waves, times faster than the plain loop", plain.seconds / ours.seconds, ">=", 1)
    ratio = long.output["seconds"] / short.output["seconds"]
    report("solving time of ten times the steps", ratio, "<=", 11)


for part in sys.argv[1:] or ("heat", "waves"):
    {"heat": heat, "waves": waves}[part]()
