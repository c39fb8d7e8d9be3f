"""Models in time against plain loops, on one core:  time_speed.py [heat] [waves]"""

import sys
import tempfile
from functools import partial

from harness import HERE, in_turns, report, run

FRAMES = 150


def heat() -> None:
    with tempfile.TemporaryDirectory() as folder:
        script = partial(run, HERE / "time_heat.py", folder, cores=1, OMP_NUM_THREADS="1")
        for frames in (FRAMES, 10 * FRAMES):
            script(frames, "data")
        [ours] = in_turns({"our defaults": partial(script, FRAMES, "ours")}, 1)
        [plain] = in_turns({"plain": partial(script, FRAMES, "plain", ours.output["error"])}, 1)
        contenders = {
            f"our CGLS, {frames} frames": partial(
                script, frames, "ours", plain.output["iterations"]
            )
            for frames in (FRAMES, 10 * FRAMES)
        }
        equal, longer = in_turns(contenders, 1)
    report("our error over the plain one", equal.output["error"] / plain.output["error"], "<=", 1)
    report("heat, times faster at equal error", plain.seconds / equal.seconds, ">=", 10)
    report("with our defaults", plain.seconds / ours.seconds, ">=", 10)
    report("time of ten times the frames", longer.seconds / equal.seconds, "<=", 10)


def waves() -> None:
    script = partial(run, HERE / "time_waves.py", cores=1, OMP_NUM_THREADS="1")
    # Both are told how many iterations to take, which they could not know.
    goal, best = min((script("plain", n).output["error"], n) for n in (2, 3, 4))
    fewest = next(n for n in range(2, 9) if script("ours", n).output["error"] <= goal)
    contenders = {
        f"{best} steps of LSQR": partial(script, "plain", best),
        f"{fewest} of our CGLS": partial(script, "ours", fewest),
        "our defaults": partial(script, "ours"),
        "three iterations": partial(script, "steps", 1),
        "ten times the steps": partial(script, "steps", 10),
    }
    plain, equal, defaults, short, long = in_turns(contenders, 3)
    report("waves, times faster at equal error", plain.seconds / equal.seconds, ">=", 1)
    report("with our defaults", plain.seconds / defaults.seconds, ">=", 1)
    report("solving alone", plain.output["seconds"] / equal.output["seconds"], ">=", 1)
    ratio = long.output["seconds"] / short.output["seconds"]
    report("solving time of ten times the steps", ratio, "<=", 11)


for part in sys.argv[1:] or ("heat", "waves"):
    {"heat": heat, "waves": waves}[part]()
