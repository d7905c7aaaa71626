"""Whether a job goes back into the queue."""

from __future__ import annotations

from parlep.slurm.watch import Outcome

MAX_REQUEUES = 200
# The stops that the queue causes; a user is behind the others.
_FOR_TIME = ("walltime", "SIGUSR1")


def objection(
    outcome: Outcome, *, timed_out: bool, cancelled: bool, stop_file: bool, requeues_left: int, preempted: bool = False
) -> str | None:
    """Why a run that has not finished must not be requeued; None if it is to be.

    At its time limit Slurm ends the ranks by force, so that they may leave no summary, or one that blames SIGTERM.
    Preemption does the same, and at any moment, so a preempted job need not have made progress.
    """
    status, reason = outcome.summary.get("status"), outcome.summary.get("stop_reason")
    if status == "failed":
        return "the run failed"
    if stop_file or reason == "stop-file":
        return "its user stopped the run with the STOP file"
    if not (timed_out or preempted):
        if cancelled:
            return "the job was cancelled, or Slurm has taken it back"
        if status is None and outcome.exit_status == 0:  # as from Open MPI 5, when it has lost a host
            return "the ranks ended without a summary"
        if status is None:
            return f"the run failed with status {outcome.exit_status}"
        if reason not in _FOR_TIME:
            return f"its user stopped the run with {reason}"
    if not (outcome.advanced or preempted):
        return "the run made no progress in this job; ask for a longer --time or an earlier warning"
    if requeues_left <= 0:
        return "it has used up --max-requeues; submit it again to go on"
    return None
