import re
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import graphseg as gs
from graphseg.plot.figures import frequencies
from graphseg.plot.maps.basemap import basemap_of
from graphseg.plot.style import close, figure_of

pytestmark = pytest.mark.filterwarnings("ignore:More than 20 figures")


@pytest.fixture(scope="module")
def georgia():
    return gs.datasets.load("georgia")


def moran_by_definition(values, graph, weights):
    matrix, x = graph.matrix(weights).toarray(), np.asarray(values) - np.mean(values)
    return graph.n / np.abs(matrix).sum() * (x @ matrix @ x) / (x @ x)


def titled_number(ax):
    return float(re.search(r"I = (-?[\d.]+)", ax.get_title())[1])


def line(ax, label):
    [found] = [each for each in ax.lines if (each.get_gid() or each.get_label()).startswith(label)]
    return found


@pytest.mark.parametrize(
    ("weights", "end", "side"),
    [("A", None, "upper"), ("P", "bottom", "lower"), ("L", None, "lower"), ("L", "top", "upper")],
)
def test_each_panel_draws_a_mode_whose_I_is_in_its_title(georgia, weights, end, side):
    figure = gs.plot.eigenmodes(georgia, weights=weights, k=3, end=end)
    panels = figure.axes[:3]
    drawn = np.array([ax.collections[0].get_array() for ax in panels])
    assert drawn @ drawn.T == pytest.approx(np.eye(3), abs=1e-9)
    for ax, mode in zip(panels, drawn, strict=True):
        assert titled_number(ax) == round(moran_by_definition(mode, georgia, weights), 4)
        assert ax.collections[0].get_clim() == (-np.abs(mode).max(), np.abs(mode).max())
    assert titled_number(panels[0]) == round(getattr(gs.bounds(georgia, weights), side), 4)
    assert ("most clustered" in figure.get_suptitle()) == (end is None)


def test_titles_take_more_digits_where_four_cannot_tell_modes_apart():
    figure = gs.plot.eigenmodes(gs.generators.path(900), weights="L", k=2)
    true = (1 - np.cos(np.pi * np.array([1, 2]) / 900)) * 900 / (2 * 899)
    assert [titled_number(ax) for ax in figure.axes[:2]] == true.round(5).tolist()


def test_extremes_pair_each_matrix_with_its_own_ends(georgia):
    panels = iter(gs.plot.extremes(georgia, weights="A,L").axes)
    a, laplacian = gs.bounds(georgia, "A"), gs.bounds(georgia, "L")
    ends = {"A, most": a.upper, "A, least": a.lower}
    ends |= {"L, most": laplacian.lower, "L, least": laplacian.upper}
    for (title, end), ax in zip(ends.items(), panels, strict=False):
        assert ax.get_title().startswith(title)
        drawn = ax.collections[0].get_array()
        assert moran_by_definition(drawn, georgia, title[0]) == pytest.approx(end)


def test_a_local_pattern_is_named_and_enlarged_but_a_smooth_one_is_not():
    grid = gs.generators.lattice(60)
    spike = np.zeros(grid.n)
    spike[[1230, 1231, 1290]] = 1, -0.5, -0.5
    figure = gs.plot.patterns({"local": spike, "smooth": grid.data["x"] - 29.5}, grid)
    local, smooth = figure.axes[:2]
    [closeup] = local.child_axes
    assert [text.get_text() for text in local.texts] == ["Peak: area 1230"]
    assert np.mean([closeup.get_xlim(), closeup.get_ylim()], axis=1) == pytest.approx(
        basemap_of(grid).centers[1230]
    )
    dots = closeup.collections[0]
    x, y = dots.get_offsets().T
    where = grid.data.reset_index(drop=True).reset_index().set_index(["x", "y"])["index"]
    assert dots.get_array().tolist() == spike[where[list(zip(x, y, strict=True))]].tolist()
    assert np.ptp(closeup.get_xlim()) < 8
    assert not smooth.child_axes and not smooth.texts


def test_modes_go_into_the_callers_axes(georgia):
    figure = Figure()
    axes = figure.subplots(1, 2)
    assert gs.plot.eigenmodes(georgia, k=2, ax=axes) is figure
    assert [ax.get_title()[:6] for ax in axes] == ["Mode 1", "Mode 2"]
    with pytest.raises(gs.InputError, match="3 maps need 3 axes"):
        gs.plot.eigenmodes(georgia, k=3, ax=axes)


def test_bars_run_between_the_bounds_and_carry_their_marks(georgia):
    ax = gs.plot.ranges("PctBlack", georgia)
    bare = gs.plot.ranges(georgia)
    assert [label.get_text() for label in ax.get_yticklabels()] == list("APLM")
    for row, weights in enumerate("APLM"):
        found, matrix = gs.bounds(georgia, weights), georgia.matrix(weights).toarray()
        n = georgia.n
        mean = n / np.abs(matrix).sum() * (np.trace(matrix) - matrix.sum() / n) / (n - 1)
        for each in (ax, bare):
            bar = each.patches[row].get_bbox()
            assert (bar.x0, bar.x1) == pytest.approx((found.lower, found.upper))
            assert line(each, "Mean").get_xydata()[row] == pytest.approx((mean, row))
        observed = moran_by_definition(georgia.data["PctBlack"], georgia, weights)
        assert line(ax, "Observed").get_xydata()[row] == pytest.approx((observed, row))
    assert [each.get_xdata()[0] for each in ax.lines[:2]] == [-1, 1]


@pytest.mark.parametrize("weights", ["A", "P", "L", "M"])
def test_the_scatter_plots_line_is_the_fit_to_its_points_and_its_slope_is_I(georgia, weights):
    ax = gs.plot.moran_scatter("PctBlack", georgia, weights=weights)
    drawn = np.polyfit(*line(ax, "slope").get_xydata().T, 1)
    assert drawn == pytest.approx(np.polyfit(*ax.collections[0].get_offsets().T, 1), abs=1e-9)
    assert drawn[0] == pytest.approx(
        moran_by_definition(georgia.data["PctBlack"], georgia, weights)
    )


def test_the_histogram_holds_every_permutation(georgia):
    result = gs.moran("PctBlack", georgia, permutations=199, rng=1)
    ax = gs.plot.permutations(result)
    counts, edges, _ = ax.patches[0].get_data()
    assert counts.sum() == 199
    assert counts.tolist() == np.histogram(result.simulated, edges)[0].tolist()
    assert line(ax, "Observed").get_xdata()[0] == result.I


def test_clusters_take_the_colours_of_their_classes(georgia):
    local = gs.local_moran("PctBlack", georgia, rng=1)
    shapes = gs.plot.clusters(local).collections[0]
    red, _, blue, _ = shapes.to_rgba(shapes.get_array()).T
    assert (local.cluster == "HH").any() and (local.cluster == "LL").any()
    assert np.array_equal(red > blue, local.cluster.isin(["HH", "HL"]))
    assert np.array_equal(red < blue, local.cluster.isin(["LL", "LH"]))


def test_the_map_of_D_names_the_largest(georgia):
    found = gs.compare_weights("PctBlack", georgia)
    ax = gs.plot.discrepancy("PctBlack", georgia)
    assert ax.collections[0].get_array().tolist() == found.D.tolist()
    assert ax.texts[0].get_text().startswith(f"1. {found.D.idxmax()}")


def test_the_fiedler_partition_halves_a_long_grid():
    grid = gs.generators.lattice(4, 10)
    ax = gs.plot.fiedler(grid)
    assert abs(np.corrcoef(ax.collections[0].get_array(), grid.data["x"] < 5)[0, 1]) > 0.999
    assert "cuts 4 of 66" in ax.get_title()


def test_the_spectrum_of_a_cycle_is_exact_and_its_estimate_is_close(monkeypatch):
    n = 400
    true = np.sort(np.cos(2 * np.pi * np.arange(1, n) / n))[::-1]
    assert line(gs.plot.spectrum(gs.generators.cycle(n)), "modes").get_ydata() == pytest.approx(
        true
    )
    monkeypatch.setattr(frequencies, "EXACT_NODES", 10)
    monkeypatch.setattr(frequencies, "_NOISE_VALUES", 8000)
    ax = gs.plot.spectrum(gs.generators.cycle(n))
    ranks, values = line(ax, "modes").get_xydata().T
    assert np.abs(ranks - np.searchsorted(-true, -values)).max() < 0.03 * n
    assert "estimated" in ax.get_xlabel()


def test_the_profile_of_one_mode_is_one_bar_at_its_I(georgia):
    found = gs.spectrum(georgia, k=40)
    ax = gs.plot.profile(found.modes["mode_40"], georgia)
    tallest = max(ax.containers[0], key=lambda bar: bar.get_height()).get_bbox()
    assert tallest.y1 == pytest.approx(1)
    assert tallest.x0 <= found.values[-1] <= tallest.x1


def test_the_diffusion_curve_follows_the_walk(georgia):
    values, walk = georgia.data["PctBlack"].to_numpy(), georgia.matrix("M").toarray()
    left = [np.var(np.linalg.matrix_power(walk, t) @ values) / np.var(values) for t in range(11)]
    ax = gs.plot.diffusion("PctBlack", georgia, steps=10)
    assert line(ax, "left").get_ydata() == pytest.approx(left)


def test_a_figure_explains_what_it_needs(georgia):
    result = gs.moran("PctBlack", georgia, permutations=0)
    for draw, message in {
        lambda: gs.plot.permutations(result): "no permutations",
        lambda: gs.plot.clusters(result): "local_moran",
        lambda: gs.plot.moran_scatter("PctBlack"): "its graph",
        lambda: gs.plot.moran_scatter(result, weights="A"): "already computed",
        lambda: gs.plot.eigenmodes(georgia, k=159): "modes 1 to 158",
        lambda: gs.plot.eigenmodes(georgia, k=37): "1 to 36 maps",
    }.items():
        with pytest.raises(gs.InputError, match=message):
            draw()


def assert_legible(drawing, monkeypatch):
    """No text that is really drawn is tiny, leaves the figure or covers other text."""
    figure, boxes = figure_of(drawing), {}
    canvas, draw_text = FigureCanvasAgg(figure), Text.draw

    def record(text, renderer):
        draw_text(text, renderer)
        if isinstance(renderer, RendererAgg) and text.get_visible() and text.get_text():
            boxes[text] = Text.get_window_extent(text, renderer).padded(-1)

    with monkeypatch.context() as patch:
        patch.setattr(Text, "draw", record)
        canvas.draw()
    close(figure)
    assert boxes
    for text, box in boxes.items():
        assert text.get_size() >= 6.5
        assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
    for (one, box), (other, other_box) in combinations(boxes.items(), 2):
        assert not box.overlaps(other_box), (one, other)


@pytest.mark.parametrize(
    "name",
    ["ranges", "moran_scatter", "permutations", "clusters", "discrepancy", "profile", "diffusion"],
)
def test_a_long_name_fits(georgia, monkeypatch, name):
    label = "Estimate!!Total!!Households with $100,000 to $149,999 in the past 12 months (2022 $)"
    drawing = getattr(gs.plot, name)(georgia.data["PctBlack"].rename(label), georgia)
    assert_legible(drawing, monkeypatch)


@pytest.mark.parametrize(("rows", "columns", "k"), [(1, 2, 1), (40, 3, 5), (2, 40, 2), (7, 7, 13)])
def test_maps_of_any_shape_fit(monkeypatch, rows, columns, k):
    assert_legible(gs.plot.eigenmodes(gs.generators.lattice(rows, columns), k=k), monkeypatch)


@pytest.mark.parametrize(
    "file",
    [
        "dual_graphs/county/county13.json",
        "dual_graphs/tract/tract17.json.gz",
        "geometry/DenverCo_blocks.zip",
        "geometry/HI_tract.zip",
        "geometry/cb_2018_us_county_5m.zip",
        "weights/10740_rook.gal",
    ],
)
def test_real_maps_fit(shared, monkeypatch, file):
    graph = gs.read_graph(shared / "data" / file)
    assert_legible(gs.plot.eigenmodes(graph, weights="A", end="bottom"), monkeypatch)
    assert_legible(gs.plot.choropleth(graph.degrees.where(graph.degrees > 2), graph), monkeypatch)
