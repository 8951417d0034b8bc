"""What each process runs: the `check_` functions, each with a folder that the processes share."""

import sys
import traceback
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

from mpi.on_ranks import failures, reading, shares, solving

CHECKS = {
    name.removeprefix("check_"): check
    for module in (solving, shares, reading, failures)
    for name, check in vars(module).items()
    if name.startswith("check_")
}
AT_EVERY_SIZE = [
    "sparse_parts_with_repeats_give_one_process_result",
    "slabs_give_one_process_result",
    "text_in_any_dress_is_divided",
    "skewed_data_is_balanced",
]
CHECKS_BY_PROCESS_COUNT = {
    1: [*AT_EVERY_SIZE, "threads_default_to_a_share_of_the_cores"],
    2: AT_EVERY_SIZE,
    3: list(CHECKS),
    4: AT_EVERY_SIZE,
}


def main(root):
    from mpi4py.MPI import COMM_WORLD

    warnings.simplefilter("error", UserWarning)
    for name in CHECKS_BY_PROCESS_COUNT[COMM_WORLD.size]:
        folder = root / name
        folder.mkdir(exist_ok=True)
        try:
            CHECKS[name](COMM_WORLD, folder)
            outcome = "passed"
        except BaseException:
            outcome = traceback.format_exc()
        (folder / f"outcome-{COMM_WORLD.rank}").write_text(outcome)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
