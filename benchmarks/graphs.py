"""Time reading graphs and building contiguity, beside NetworkX and libpysal.

Usage: python benchmarks/graphs.py [--nodes 291086] [--cells 50000] [--matrix NODES]

Times are CPU seconds after imports. Memory is the peak of the whole process.
"""

import argparse
import sys
import time
import warnings

import numpy as np
from harness import SHARED, block_graph, print_table, run_process

import graphseg as gs

OURS = ("from graphseg import read_graph", "edges = read_graph(path).n_edges")
NETWORKX = (
    "import json, networkx",
    "edges = networkx.adjacency_graph(json.load(open(path))).number_of_edges()",
)
SCIPY = ("import scipy.sparse", "edges = scipy.sparse.load_npz(path).nnz // 2")


def time_reader(name, reader, path):
    imports, statement = reader
    script = (
        f"import sys, time; {imports}; path = sys.argv[1]; start = time.process_time(); "
        f"{statement}; print(edges, time.process_time() - start)"
    )
    run = run_process([sys.executable, "-c", script, path], {"OPENBLAS_NUM_THREADS": "1"})
    edges, seconds = run.stdout.split()
    measures = {"edges": int(edges), "seconds": float(seconds), "peak MB": run.peak_mb}
    return {"file": path.name, "reader": name, **measures}


def maps(cells):
    import geopandas as gpd
    import shapely

    points = shapely.multipoints(np.random.default_rng(0).random((cells, 2)))
    polygons = shapely.get_parts(shapely.voronoi_polygons(points))
    yield "Voronoi cells", gpd.GeoDataFrame(geometry=polygons)
    for name in ("DenverCo_blocks.zip", "cb_2018_us_county_5m.zip"):
        if (path := SHARED / "data" / "geometry" / name).exists():
            yield name, gpd.read_file(path)


def time_contiguity(name, frame):
    from libpysal.graph import Graph

    start = time.process_time()
    ours = gs.WeightedGraph.from_geodataframe(frame)
    middle = time.process_time()
    theirs = Graph.build_contiguity(frame, rook=True)
    seconds = {"graphseg": middle - start, "libpysal": time.process_time() - middle}
    differences = (ours.adjacency != theirs.sparse).nnz // 2
    return {"map": name, "polygons": ours.n, **seconds, "edges that differ": differences}


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--nodes", type=int, default=291_086, help="of the graph read from JSON")
    parser.add_argument("--cells", type=int, default=50_000, help="of the generated map")
    parser.add_argument("--matrix", type=int, default=291_086, help="nodes of the .npz")
    options = parser.parse_args()
    text, matrix = block_graph(options.nodes, ".json"), block_graph(options.matrix, ".npz")
    readers = [("graphseg", OURS, text), ("json and NetworkX", NETWORKX, text)]
    readers += [("graphseg", OURS, matrix), ("SciPy, unchecked", SCIPY, matrix)]
    print_table([time_reader(*reader) for reader in readers])
    warnings.simplefilter("ignore", gs.GraphsegWarning)
    gs.read_graph("georgia")  # so that imports are not timed
    print_table([time_contiguity(name, frame) for name, frame in maps(options.cells)])


if __name__ == "__main__":
    main()
