"""Where a simulation's noise may break `auto`'s promise."""

from collections.abc import Iterator

import numpy as np

from qnats.contract.problem import Problem, Solution
from qnats.methods.auto.choice import ENOUGH_REPLICATIONS
from qnats.results.summary import summarize

_NOTABLE_NOISE = 0.01  # relative standard error of the mean
_NOTABLE_LEVEL_NOISE = 0.008
_INTERVALS = 12


def noise_warnings(problem: Problem, solution: Solution) -> Iterator[str]:
    noise, runs = solution.details["precision"], solution.details["replications"]
    if noise > _NOTABLE_NOISE or runs < ENOUGH_REPLICATIONS:
        yield (
            f"There was time for {runs:,} replications. The noisiest node's mean is within about "
            f"±{2 * noise:.1%}, standard deviations within ±{max(2 / runs**0.5, noise):.1%} and service levels "
            f"within ±{min(1.3 / runs**0.5, 1):.3f} where customers come. For more, give `replications`"
        )
        return
    error, name, start, end = max(_level_errors(problem, solution), default=(0, "", 0, 0))
    if error > _NOTABLE_LEVEL_NOISE:
        label = problem.network.clock.label
        yield (
            f"So few come to {name!r} from {label(start)} to {label(end)} that its service level then is only within "
            f"about ±{2.5 * error:.2f}. Other quiet times may be nearly as rough. For more, give `replications`"
        )


def _level_errors(problem: Problem, solution: Solution) -> Iterator[tuple[float, str, float, float]]:
    """Each node's largest binomial error of a service level, with the node and the interval."""
    edges = np.linspace(0, problem.times[-1], _INTERVALS + 1)
    for node in solution.nodes:
        if node.ledger and "service_level" in node.metrics:
            found = summarize(node, edges, ["service_level"])
            count = (found["arrivals"] - found["lost"]) * solution.details["replications"]
            share = (found["service_level"] * count + 1) / (count + 2)  # so that none out of few is no certainty
            errors = np.nan_to_num(np.sqrt(share * (1 - share) / (count + 2)))
            worst = int(errors.argmax())
            yield float(errors[worst]), node.name, edges[worst], edges[worst + 1]
