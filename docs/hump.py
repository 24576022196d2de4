"""Draw the README's picture, docs/hump.png: python -m docs.hump"""

from pathlib import Path

import matplotlib.pyplot as plt

import epdiff_lite as ep
from benchmarks.data import hump
from epdiff_lite.plotting import heatmap, use_style


def main() -> None:
    box, view = ep.Grid([(-12, 12)] * 2, 192, periodic=True), ep.Grid([(-6, 9), (-6, 6)], 200)
    field = ep.Field.from_velocity(hump, box, ep.Kernel())
    cloud = ep.Particles.from_velocity(hump, ep.Grid([(-9, 9)] * 2, 61), ep.Kernel())
    spectral = ep.solve(field, [0, 5], method="rk4", dt=0.0625)[-1]
    particles = ep.solve(cloud, [0, 5], method="rk4", dt=0.25)[-1]

    use_style()
    fig, axes = plt.subplots(1, 3, figsize=(9, 2.6), sharey=True)
    panels = ("a smooth hump", 0, field), ("particles", 5, particles), ("spectral", 5, spectral)
    for ax, (title, time, state) in zip(axes, panels, strict=True):
        u = state.velocity(view.points)[..., 0]
        image = heatmap(ax, view, u, limit=1, time=time, title=title)
        ax.set(xlim=view.bounds[0], ylim=view.bounds[1])
        ax.label_outer()
    axes[1].plot(*particles.q.T, ".", color="black", markersize=1.2, markeredgewidth=0)
    fig.colorbar(image, ax=axes, label="$u_1$", shrink=0.8)
    fig.savefig(Path(__file__).with_suffix(".png"), dpi=150)


if __name__ == "__main__":
    main()
