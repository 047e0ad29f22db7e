"""The built-in parts, offered through the same hooks as any plugin's."""

from qnats.contract.hookspecs import hookimpl
from qnats.contract.parts import Fitter, Method, Solver, Splitting, Superposition
from qnats.methods.auto import Auto
from qnats.methods.covariance.method import Covariance
from qnats.methods.decomposition.fitters import MecoFitter, PoissonFitter
from qnats.methods.decomposition.orchestrator import Decomposition
from qnats.methods.decomposition.rules import IndependentSuperposition, MarkovSplitting
from qnats.methods.decomposition.solver import MomentEquations
from qnats.methods.exact.method import Exact
from qnats.methods.simulate.method import Simulate


@hookimpl
def qnats_methods() -> list[type[Method]]:
    return [Auto, Covariance, Decomposition, Exact, Simulate]


@hookimpl
def qnats_solvers() -> list[type[Solver]]:
    return [MomentEquations]


@hookimpl
def qnats_fitters() -> list[type[Fitter]]:
    return [MecoFitter, PoissonFitter]


@hookimpl
def qnats_superpositions() -> list[type[Superposition]]:
    return [IndependentSuperposition]


@hookimpl
def qnats_splittings() -> list[type[Splitting]]:
    return [MarkovSplitting]
