"""Run the chains of many densities together, round by round, on whatever workers there are."""

from collections.abc import Callable, Iterator, Mapping
from itertools import groupby

import numpy as np

from mtzrf.sampling.metropolis import Draws
from mtzrf.sampling.schedules import Job, Schedule, State
from mtzrf.workflow.fingerprint import generator
from mtzrf.workflow.parallel import Failure, Workers
from mtzrf.workflow.progress import progress


def run_rounds(
    runs: Mapping[str, tuple[Schedule, State]],
    seed: int,
    workers: Workers,
    checkpoint: Callable[[str, State], None] | None = None,
) -> Iterator[tuple[str, State | Failure]]:
    """Each run's last state, or the failure that stopped it."""
    schedules = {name: schedule for name, (schedule, _) in runs.items()}
    states = {name: state for name, (_, state) in runs.items()}
    unsaved: list[str] = []

    def save() -> None:
        while checkpoint and unsaved:
            name = unsaved.pop()
            checkpoint(name, states[name])

    with progress("Sampling", sum(not state.finished for state in states.values())) as advance:
        while going := {name: state for name, state in states.items() if not state.finished}:
            units = [
                (name, job, generator(seed, name, "chain", chain, state.rounds))
                for name, state in going.items()
                for chain, job in enumerate(schedules[name].jobs(state))
            ]
            advance(0, note=f"round {1 + max(state.rounds for state in going.values())}")
            # The last round is saved while the workers get on with this one.
            outcomes = workers.map(_do_job, units, meanwhile=save)
            failures, sampled = {}, []
            for name, group in groupby(outcomes, lambda outcome: outcome.unit[0]):
                chains = list(group)
                if failure := next((chain.error for chain in chains if chain.error), None):
                    failures[name] = failure
                else:
                    random = generator(seed, name, "between rounds", states[name].rounds)
                    sampled.append(
                        (name, schedules[name], states[name], [c.result() for c in chains], random)
                    )

            for outcome in workers.for_count(len(sampled)).map(_absorb, sampled):
                name = outcome.unit[0]
                if outcome.error:
                    failures[name] = outcome.error
                else:
                    states[name] = outcome.result()
                    unsaved.append(name)
                    advance(int(states[name].finished))
            for name, failure in failures.items():
                del states[name]
                yield name, failure
                advance(1)
        save()
    yield from states.items()


def _do_job(unit: tuple[str, Job, np.random.Generator]) -> Draws:
    _, job, random = unit
    return job(random)


def _absorb(unit: tuple[str, Schedule, State, list[Draws], np.random.Generator]) -> State:
    _, schedule, state, results, random = unit
    return schedule.absorb(state, results, random)
