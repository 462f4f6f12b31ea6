"""Spread the LPs over a Dask cluster. For a real one, give Client its scheduler's address."""

import optional
import pyomo.environ as pyo
from point_packing import build_model

import pyomo_bilinproj

if __name__ == "__main__":
    optional.require("distributed", "dask[distributed]")
    from dask.distributed import Client

    model = build_model(points=8)
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        pyo.TransformationFactory("core.bilinear_projection").apply_to(
            model, terms="all", executor=client.get_executor(), workers=2
        )
    print(pyomo_bilinproj.get_report(model))
