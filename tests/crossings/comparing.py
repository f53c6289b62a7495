"""Outputs of any shape as labelled blocks of cells, and the differences between two of them."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

RTOL, ATOL = 1e-6, 1e-8


class Block(NamedTuple):
    labels: list
    cells: np.ndarray


class Approximated(NamedTuple):
    """An exact figure that the package says it only approximates, and by how much it may miss."""

    exact: np.ndarray
    atol: np.ndarray


def as_parts(value):
    return value._asdict() if hasattr(value, "_asdict") else value


def blocks(value, path=""):
    """Yield the path and the block of each part."""
    value = as_parts(value)
    if isinstance(value, pd.DataFrame) and all(kind == np.float64 for kind in value.dtypes):
        labels = value.index.tolist()  # the same blocks as below, without a Series for each
        for key, cells in zip(value.columns, value.to_numpy().T, strict=True):
            yield f"{path}{key}/", Block(labels, cells)
    elif isinstance(value, dict | pd.DataFrame):
        for key, part in value.items():
            yield from blocks(part, f"{path}{key}/")
    elif isinstance(value, pd.Series) and value.dtype == object:
        yield from blocks(value.to_dict(), path)
    elif isinstance(value, pd.Series):
        cells = value.astype(float) if value.dtype.kind == "i" else value
        yield path, Block(value.index.tolist(), np.asarray(cells))
    else:
        yield path, Block([], value.toarray() if sparse.issparse(value) else np.asarray(value))


def not_finite(value, may_be_blank):
    """Return the paths of the cells that are None, infinite, or NaN without leave."""
    found = []
    for path, (labels, cells) in blocks(value):
        if cells.dtype.kind == "f":
            for i in np.flatnonzero(~np.isfinite(cells)):
                name = f"{path}{labels[i] if labels else ''}"
                if np.isinf(cells.flat[i]) or not any(re.search(p, name) for p in may_be_blank):
                    found.append(name)
        elif cells.dtype == object and cells.ndim == 0 and cells.item() is None:
            found += [path] * (not any(re.search(p, path) for p in may_be_blank))
    return found


def assert_close(found, expected, path="", atol=ATOL):
    assert found.shape == expected.shape, f"{path} has shape {found.shape}, not {expected.shape}"
    if found.dtype.kind != "f" and expected.dtype.kind != "f":
        assert found.tolist() == expected.tolist(), f"{path} is {found}, not {expected}"
        return
    wrong = ~np.isclose(found, expected, RTOL, atol, equal_nan=True)
    assert not wrong.any(), f"{path} has {found[wrong][:3]} for {expected[wrong][:3]}"


def reworded(value, reword):
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        return np.array(reworded(value.tolist(), reword), object)
    if isinstance(value, list | tuple) and not set(map(type, value)) <= {int, float}:
        return type(value)(reworded(item, reword) for item in value)
    return reword(value) if isinstance(value, str) else value


def assert_same(found, expected, reword=str):
    """The same parts, with the same labels in the same order, and the same values."""
    found = {
        reword(path): Block(reworded(labels, reword), reworded(cells, reword))
        for path, (labels, cells) in blocks(found)
    }
    expected = dict(blocks(expected))
    assert list(found) == list(expected), f"The parts are {list(found)}, not {list(expected)}"
    for path, block in found.items():
        assert block.labels == expected[path].labels, f"{path} has other labels"
        assert_close(block.cells, expected[path].cells, path)


def assert_true_to(found, truth, path=""):
    """The same values, whatever their labels. A dict names the parts to check."""
    if isinstance(truth, dict):
        for key, part in truth.items():
            assert_true_to(as_parts(found)[key], part, f"{path}{key}/")
    elif isinstance(truth, Approximated):
        assert_close(np.ravel(found), np.ravel(truth.exact), path, np.ravel(truth.atol))
    else:
        assert_close(*(np.asarray(value, float).ravel() for value in (found, truth)), path)
