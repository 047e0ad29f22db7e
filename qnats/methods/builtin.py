"""The built-in parts, offered through the same hooks as any plugin's."""

from qnats.contract.hookspecs import hookimpl
from qnats.contract.parts import Fitter, Method, PhaseFitter, Solver, Splitting, Superposition
from qnats.methods.auto.driver import Auto
from qnats.methods.common.solver import MomentEquations
from qnats.methods.covariance.branches import ErlangBranches, TwoMoments
from qnats.methods.covariance.driver import Covariance
from qnats.methods.decomposition.driver import Decomposition
from qnats.methods.decomposition.matching import MecoFitter, PoissonFitter
from qnats.methods.decomposition.rules import IndependentSuperposition, MarkovSplitting
from qnats.methods.exact.driver import Exact
from qnats.methods.simulate.driver import Simulate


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


@hookimpl
def qnats_phase_fitters() -> list[type[PhaseFitter]]:
    return [ErlangBranches, TwoMoments]
