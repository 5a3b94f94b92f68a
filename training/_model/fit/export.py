"""Export the fitted forest to ONNX."""

import numpy as np
from onnx import helper
from skl2onnx import convert_sklearn
from skl2onnx.common.data_types import FloatTensorType

from training._model.fit.forest import FittedForest

_REWRITTEN = {"n_targets", "target_ids", "target_nodeids", "target_treeids", "target_weights"}
_UNUSED = {"nodes_hitrates", "nodes_missing_value_tracks_true"}  # Optional, and a fifth of the size.


def export_forest(forest: FittedForest) -> bytes:
    """The graph from `features` to the mean in kW, followed by each tree's leaf."""
    inputs = [("features", FloatTensorType([None, forest.estimator.n_features_in_]))]
    model = convert_sklearn(forest.estimator, "forest", inputs, target_opset={"": 17, "ai.onnx.ml": 3})
    node = next(node for node in model.graph.node if node.op_type == "TreeEnsembleRegressor")
    targets = {
        a.name: np.array(helper.get_attribute_value(a)) for a in node.attribute if a.name in _REWRITTEN
    }

    mean = targets["target_ids"] == 0
    trees, nodes = targets["target_treeids"][mean], targets["target_nodeids"][mean]
    leaves = [forest.leaf_rows[tree][at] for tree, at in zip(trees.tolist(), nodes.tolist(), strict=True)]
    width = len(forest.leaf_rows) + 1
    rewritten = {
        "n_targets": width,
        "target_treeids": trees.repeat(2).tolist(),
        "target_nodeids": nodes.repeat(2).tolist(),
        "target_ids": np.column_stack((0 * trees, trees + 1)).ravel().tolist(),
        "target_weights": np.column_stack((targets["target_weights"][mean] * forest.scale_kw, leaves))
        .ravel()
        .tolist(),
    }
    for index in reversed(range(len(node.attribute))):
        if node.attribute[index].name in _REWRITTEN | _UNUSED:
            del node.attribute[index]
    node.attribute.extend(helper.make_attribute(name, value) for name, value in rewritten.items())
    model.graph.output[0].type.tensor_type.shape.dim[1].dim_value = width
    return bytes(model.SerializeToString())
