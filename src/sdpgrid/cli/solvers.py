"""`sdpgrid solvers`."""


def command() -> None:
    """List the solvers, their versions, and how to install the missing."""
    from sdpgrid.solvers.peers.cvxpy_others import other_installed_backends
    from sdpgrid.solvers.registry import get_solver, solver_names

    names = dict.fromkeys([*solver_names(), *other_installed_backends()])
    width = max(map(len, names))
    for name in names:
        solver = get_solver(name)
        advice = solver.missing()
        print(f"{name:<{width}}  {f'not installed: {advice}' if advice else solver.version()}")
