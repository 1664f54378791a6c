"""Random-forest importance for a few dozen rows.

At this size a library's forest spends its time on setting each tree up. Here all trees grow together, one
level at a time, in a few array operations. No tree is kept: Boruta asks only for importance.
"""

import math

import numpy as np

from offline.arrays import Floats

MAX_DEPTH = 5


def forest_importance(x: Floats, y: Floats, n_trees: int, rng: np.random.Generator) -> Floats:
    """Each column's share of the decrease in the variance of `y`; for two classes, that is Gini importance.

    Every tree takes a bootstrap sample, and every split the best of about √columns columns drawn at random.
    """
    n_rows, n_columns = x.shape
    n_tried = math.isqrt(n_columns)
    order = np.argsort(x.T, axis=1)
    ascending = np.take_along_axis(x.T, order, axis=1)
    ranks = np.argsort(order, axis=1)
    # A split can only follow a row whose successor is larger.
    can_split = (np.diff(ascending, append=ascending[:, -1:]) > 0).astype(np.float32)
    target = ((y - y.mean()) / (y.std() or 1.0)).astype(np.float32)
    sorted_target = target[order]
    running_sum = np.triu(np.ones((n_rows, n_rows), np.float32))  # as a product, it beats cumsum

    # A node is a row of `counts`: how often each sample is in it.
    draws = rng.integers(n_rows, size=(n_trees, n_rows)) + n_rows * np.arange(n_trees)[:, None]
    counts = np.bincount(draws.ravel(), minlength=draws.size).reshape(draws.shape).astype(np.float32)
    trees = np.arange(n_trees)
    decrease = np.zeros(n_trees * n_columns)
    powers = np.column_stack([np.ones_like(target), target, target**2])
    for _ in range(MAX_DEPTH):
        size, total, squares = (counts @ powers).T
        mixed = np.flatnonzero(squares * size - total**2 > 1e-4 * size**2)
        if not len(mixed):
            break
        counts, trees, size, total = counts[mixed], trees[mixed], size[mixed], total[mixed]
        nodes = np.arange(len(mixed))
        tried = rng.random((len(nodes), n_columns), np.float32).argsort(axis=1)[:, :n_tried]
        shape = (len(nodes), n_tried * n_rows)
        weights = counts.take(order.take(tried, axis=0) + n_rows * nodes[:, None, None]).reshape(-1, n_rows)
        left_size = (weights @ running_sum).reshape(shape)
        weights *= sorted_target.take(tried.ravel(), axis=0)
        gains = (weights @ running_sum).reshape(shape)
        gains -= left_size * (total / size)[:, None]
        gains *= gains
        gains *= can_split.take(tried, axis=0).reshape(shape)
        left_size *= size[:, None] - left_size
        gains /= np.maximum(left_size, 1, out=left_size)
        best = gains.argmax(axis=1)
        gain, column = gains[nodes, best] * size, tried[nodes, best // n_rows]
        gain[gain < 1e-5] = 0
        decrease += np.bincount(trees * n_columns + column, gain, len(decrease))
        left = counts * (ranks.take(column, axis=0) <= (best % n_rows)[:, None])
        counts, trees = np.concatenate([left, counts - left]), np.concatenate([trees, trees])
    by_tree = decrease.reshape(n_trees, n_columns)
    importance = (by_tree / np.maximum(by_tree.sum(axis=1, keepdims=True), 1e-12)).sum(axis=0)
    return np.asarray(importance / max(importance.sum(), 1e-12))
