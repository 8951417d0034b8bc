"""Refusing a run that cannot fit in memory, before it starts."""

from collections.abc import Callable
from dataclasses import replace

from .._base.memory import TooLargeError, check_memory, format_bytes, free_memory
from .._base.ranks import core_parameters
from .._solvers.goal import Goal
from .._solvers.solver import Job
from .options import Options


def check_room_for_request(job: Job, options: Options) -> None:
    """Refuse before any search. A budget counts unless a target or the shape needs far less."""
    if options.max_parameters is None:
        if not options.chosen:
            check_room_for_result(job)
    elif options.max_error is None and "rank" not in options.chosen:
        largest = min(options.max_parameters, job.goal.parameters(job.goal.caps))
        size = job.bytes_for(8 * largest)
        check_memory(f"a train of {largest:,} parameters", size, "lower max_parameters")


def check_room_for_result(job: Job, is_filled_in: bool = False) -> None:
    """Filling in light slices also copies each core but the largest, one at a time."""

    def size_for(goal: Goal) -> int:
        ranks, mode_ranks = goal.first_ranks, goal.mode_ranks_at(goal.first_ranks)
        sizes = sorted(map(core_parameters, ranks, goal.shape, ranks[1:], mode_ranks))
        return job.bytes_for(8 * (sum(sizes) + is_filled_in * sum(sizes[-2:-1])))

    cure = "lower the rank, or number the indices from 0"
    check_room(f"cores of rank {max(job.goal.first_ranks)}", job.goal, size_for, cure)


def check_room(
    what: str, goal: Goal, size_for: Callable[[Goal], int], cure: str, held_bytes: int = 0
) -> None:
    """The refusal of plain cores names a mode rank that would fit, if there is one."""
    try:
        check_memory(what, size_for(goal), cure, held_bytes)
    except TooLargeError as error:
        rank, order = 0 if goal.is_factored else max(goal.first_ranks), len(goal.shape)
        while rank:
            mode_ranks = tuple(rank if 0 < mode < order - 1 else None for mode in range(order))
            if (size := size_for(replace(goal, mode_ranks=mode_ranks))) <= free_memory():
                cure = f"with mode_rank={rank}, factored cores would need {format_bytes(size)}"
                raise TooLargeError(f"{error}; {cure}") from None
            rank //= 2
        raise
