"""The part of a policy file that says where its slopes were trained, and how they moved."""

import json

import h5py

from sddp.engine.cuts.pool import CutPool
from sddp.engine.training.refinement import Refinement
from sddp.files.stored import hdf5

_GROUP = "slope_refinement"
_LISTS = "centres", "readings"


def write_refinement(file: h5py.File, refinement: Refinement) -> None:
    if refinement.reason or refinement.iteration:
        about = dict(vars(refinement))
        lists = {name: hdf5.numbered(about.pop(name)) for name in _LISTS}
        hdf5.store(file, {_GROUP: lists | {"about": json.dumps(about, default=lambda n: n.item())}})


def read_refinement(file: h5py.File, pools: list[CutPool]) -> Refinement:
    if _GROUP not in file:
        return Refinement()
    tree = hdf5.fetch(file[_GROUP])
    about = json.loads(tree["about"])
    centres, readings = (tuple(hdf5.in_order(tree[name])) for name in _LISTS)
    if any(each.shape != (pool.dimension,) for each, pool in zip(centres, pools, strict=False)):
        raise ValueError("the states of its water values do not fit its stages")
    limits = tuple(about.pop("limits"))
    return Refinement(**about, limits=limits, centres=centres, readings=readings)
