"""Computes the manual's pictures and writes them beside this file."""

import contextlib
import itertools
import re
import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import sdpgrid

HERE = Path(__file__).resolve().parent
BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#777777"
# One block of order 3 in two variables. F0 = I, so x = 0 is strictly feasible.
F1 = np.array([[0.9, 0.3, 0], [0.3, -0.6, 0.4], [0, 0.4, -0.3]])
F2 = np.array([[0.1, 0.7, 0.3], [0.7, 0.3, 0], [0.3, 0, -0.8]])
F, COST = np.array([np.eye(3), F1, F2]), np.array([-0.5, -1.0])
OPTIMUM = sdpgrid.solve(sdpgrid.Problem(COST, F), "interior", tol=1e-9).x
ANGLES = np.linspace(0, 2 * np.pi, 181)
CIRCLE = np.column_stack((np.cos(ANGLES), np.sin(ANGLES)))


def at(x):
    return F[0] + np.tensordot(x, F[1:], 1)


def boundary(basis):
    """Of the x with V'F(x)V PSD, along rays from 0. An unbounded ray ends far outside the view."""
    lowest = np.linalg.eigvalsh(basis.T @ (at(CIRCLE) - F[0]) @ basis)[:, 0]
    return CIRCLE / np.maximum(-lowest, 0.02)[:, None]


def panels(*titles):
    """Each shows the feasible set and the optimum."""
    _, (row,) = plt.subplots(1, len(titles), figsize=(2.7 * len(titles), 2.8), squeeze=False)
    for axes, title in zip(row, titles, strict=True):
        axes.fill(*boundary(np.eye(3)).T, color=BLUE, alpha=0.3, lw=0)
        axes.plot(*OPTIMUM, "*", color="black", ms=9, zorder=3)
        axes.set(title=title, xlim=(-1.9, 1.9), ylim=(-1.8, 2), xticks=[], yticks=[], aspect=1)
    return row


def relax(axes, points):
    """Draws the LP of these points within a box, and returns its optimum."""
    rows = np.einsum("ka,iab,kb->ki", points, F, points)
    rows = np.vstack((rows, [[3, 1, 0], [3, -1, 0], [3, 0, 1], [3, 0, -1]]))
    x = linprog(COST, -rows[:, 1:], rows[:, 0], bounds=(None, None)).x
    corners = HalfspaceIntersection(-rows[:, [1, 2, 0]], np.zeros(2)).intersections
    if axes:
        axes.fill(*corners[ConvexHull(corners).vertices].T, fill=False, color=ORANGE)
        axes.plot(*x, "o", color=ORANGE, ms=5)
    return x


def grid():
    for h, axes in enumerate(panels("h = 0: 8 points", "h = 1: 56 points", "h = 2: 152 points")):
        cube = np.array(list(itertools.product(np.linspace(-1, 1, 2 * h + 2), repeat=3)))
        relax(axes, cube[abs(cube).max(axis=1) == 1])


def exchange():
    points = np.eye(3)
    shown = dict(zip((4, 5, 7), panels("4 points", "5 points", "7 points"), strict=True))
    while len(points) <= max(shown):
        x = relax(shown.get(len(points)), points)
        points = np.vstack((points, np.linalg.eigh(at(x))[1][:, 0]))


def subspace():
    centre = np.array([0.1, 0.6])
    vectors = np.linalg.eigh(at(centre))[1]
    for width, axes in enumerate(panels("1 eigenvector", "2 eigenvectors"), 1):
        axes.fill(*boundary(vectors[:, :width]).T, fill=False, color=ORANGE)
        axes.plot(*centre, "+", color="black")


def interior():
    def centre(mu):
        """Newton's method on c'x / mu - log det F(x), with damped steps."""
        x = np.zeros(2)
        for _ in range(500):
            scaled = np.linalg.solve(at(x), F[1:])
            gradient = COST / mu - np.einsum("iaa->i", scaled)
            step = np.linalg.solve(np.einsum("iab,jba->ij", scaled, scaled), gradient)
            x -= step / (1 + np.sqrt(abs(gradient @ step)))
        return x

    (axes,) = panels("The central path")
    axes.plot(*np.array([centre(mu) for mu in 2.0 ** np.arange(5, -7, -1)]).T, ".-", color=ORANGE)


def moving():
    """Max-cut on a small graph. A sweep turns each row of R away from its neighbours' sum."""
    edges = np.array([(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 5), (2, 5), (5, 6), (3, 6)])
    adjacency = np.zeros((7, 7))
    adjacency[*edges.T] = adjacency[*edges.T[::-1]] = 1
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    factor = CIRCLE[[10, 35, 22, 60, 85, 150, 125]]
    _, row = plt.subplots(1, 3, figsize=(8.1, 2.9))
    stages = {"At the start": 0, "After one sweep": 1, "At the optimum": 500}
    for axes, (title, sweeps) in zip(row, stages.items(), strict=True):
        for _, j in itertools.product(range(sweeps), range(7)):
            factor[j] = -adjacency[j] @ factor / np.linalg.norm(adjacency[j] @ factor)
        value = np.trace(factor.T @ laplacian @ factor) / 4
        axes.plot(*CIRCLE.T, color=GREY, lw=0.6)
        axes.plot(*factor[edges].T, color=BLUE, lw=1)
        axes.plot(*factor.T, "o", color=ORANGE)
        axes.set(title=f"{title}: {value:.3f}", aspect=1)
        axes.set_axis_off()
    problem = sdpgrid.Problem(np.ones(7), [-laplacian / 4, *map(np.diag, np.eye(7))])
    assert abs(sdpgrid.solve(problem, "interior").objective - value) < 1e-4


def tutorial_model():
    return re.search(r"<<'END'\n(.*?)END", (HERE.parent / "tutorial.md").read_text(), re.DOTALL)[1]


def cut():
    """The tutorial's graph, read off its objective, and the best of all its cuts."""
    exec(tutorial_model(), names := {})
    model = names["build"]()
    (laplacian,) = (
        constant.value for constant in model.objective.constants() if constant.ndim == 2
    )
    edges = np.argwhere(np.triu(laplacian, 1))
    sides = np.array(list(itertools.product((-1, 1), repeat=len(laplacian))))
    side = sides[np.einsum("ki,ij,kj->k", sides, laplacian, sides).argmax()]
    angles = np.pi * (0.65 + np.cumsum(side > 0) * 0.7 / (sum(side > 0) + 1))
    angles[side < 0] = np.pi * np.linspace(-0.3, 0.3, sum(side < 0))
    places = np.column_stack((np.cos(angles), np.sin(angles)))
    crosses = side[edges[:, 0]] != side[edges[:, 1]]
    _, axes = plt.subplots(figsize=(4, 2.8))
    axes.plot(*places[edges[~crosses]].T, color=GREY, lw=1, ls=":")
    axes.plot(*places[edges[crosses]].T, color=BLUE, lw=1)
    axes.plot(*places.T, "o", color=ORANGE)
    axes.set_title(f"The largest cut has {sum(crosses)} of the {len(edges)} edges")
    axes.set_axis_off()


def report():
    """The top of the tutorial's report, with dots for what depends on the machine."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("cut.py").write_text(tutorial_model())
        table = sdpgrid.benchmark("cut.py:build", ["interior", "clarabel", "scs"], out=".")
        page = Path(table.attrs["report"]).read_text()
        Path("top.html").write_text(re.sub(r"(?<=[> ])(\d+\.\d+|&lt; 1)(?=[< ])", "…", page))
        flags = "--headless --no-sandbox --disable-background-networking --hide-scrollbars"
        shot = "--user-data-dir=profile --window-size=900,900 --screenshot=top.png top.html"
        subprocess.run(["chromium", *flags.split(), *shot.split()], check=True, capture_output=True)
        top = Image.open("top.png").crop((0, 0, 900, 385))
        top.quantize(method=Image.Quantize.FASTOCTREE).save(HERE / "report.png")


if __name__ == "__main__":
    plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "sdpgrid", "axes.titlesize": 10}
    plt.rcParams["font.sans-serif"] = ["DejaVu Sans", "Arial"]
    for draw in (grid, exchange, subspace, interior, moving, cut):
        draw()
        path = HERE / f"{draw.__name__}.svg"
        plt.savefig(path, bbox_inches="tight", metadata={"Date": None, "Creator": None})
    report()
