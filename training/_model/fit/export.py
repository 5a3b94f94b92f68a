"""Export the fitted forest to ONNX."""

from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from gateway._core.arrays import Ints
from training._model.fit.forest import FittedForest

_UNUSED = {"nodes_hitrates", "nodes_missing_value_tracks_true"}  # Optional, and a fifth of the size.


def export_forest(forest: FittedForest) -> bytes:
    """The graph from `features` to the mean in kW, followed by each tree's leaf.

    skl2onnx lays out the graph from the first tree. The tables of nodes and outputs are then filled for all
    trees from their arrays: it knows no leaf outputs, and takes as long over the nodes as fitting them did.
    """
    trees = forest.estimator.estimators_
    first_tree = copy(forest.estimator)
    first_tree.estimators_, first_tree.n_estimators = trees[:1], 1
    inputs = [("features", FloatTensorType([None, first_tree.n_features_in_]))]
    model = convert_sklearn(first_tree, "forest", inputs, target_opset={"": 17, "ai.onnx.ml": 3})
    node = next(node for node in model.graph.node if node.op_type == "TreeEnsembleRegressor")

    tables = [
        _tree_tables(number, tree.tree_, leaf_rows, forest.scale_kw / len(trees))
        for number, (tree, leaf_rows) in enumerate(zip(trees, forest.leaf_rows, strict=True))
    ]
    for index, attribute in reversed(list(enumerate(node.attribute))):
        if attribute.name in _UNUSED:
            del node.attribute[index]
        elif attribute.name == "n_targets":
            attribute.i = len(trees) + 1
        elif attribute.name in tables[0]:
            values = attribute.ints or attribute.floats or attribute.strings
            values[:] = np.concatenate([table[attribute.name] for table in tables]).tolist()
    model.graph.output[0].type.tensor_type.shape.dim[1].dim_value = len(trees) + 1
    # skl2onnx lists these in the order of a set, which differs from process to process.
    model.opset_import.sort(key=lambda opset: opset.domain)
    return bytes(model.SerializeToString())


def _tree_tables(number: int, tree: Any, leaf_rows: Ints, weight_kw: float) -> dict[str, NDArray[Any]]:
    """One tree's rows of TreeEnsembleRegressor's attributes. A leaf adds to output 0 and to its tree's."""
    is_leaf = tree.children_left < 0
    leaves = np.flatnonzero(is_leaf)
    # ONNX holds thresholds in float32. Rounded down, they send every float32 input the same way.
    threshold = tree.threshold.astype(np.float32)
    threshold = np.where(threshold > tree.threshold, np.nextafter(threshold, -np.inf), threshold)
    return {
        "nodes_treeids": np.full(tree.node_count, number),
        "nodes_nodeids": np.arange(tree.node_count),
        "nodes_modes": np.where(is_leaf, b"LEAF", b"BRANCH_LEQ"),
        "nodes_featureids": np.where(is_leaf, 0, tree.feature),
        "nodes_values": np.where(is_leaf, 0, threshold),
        "nodes_truenodeids": np.where(is_leaf, 0, tree.children_left),
        "nodes_falsenodeids": np.where(is_leaf, 0, tree.children_right),
        "target_treeids": np.full(2 * len(leaves), number),
        "target_nodeids": leaves.repeat(2),
        "target_ids": np.tile([0, number + 1], len(leaves)),
        "target_weights": np.column_stack((weight_kw * tree.value[leaves, 0, 0], leaf_rows[leaves])).ravel(),
    }
