"""The paper's graph steps, written plainly with N by N arrays."""

import numpy as np


def laplacian(similarity):
    symmetric = (similarity + similarity.T) / 2
    return np.diag(symmetric.sum(1)) - symmetric


def lowest_eigenvectors(similarity, count):
    return np.linalg.eigh(laplacian(similarity))[1][:, :count]


def squared_distances(points):
    points = points.reshape(len(points), -1)
    return ((points[:, None] - points[None]) ** 2).sum(-1)


def similarity_rows(w, k):
    """Return S and μ from the paper's α and μ of each row."""
    w = w + np.diag(np.full(len(w), np.inf))
    nearest = np.sort(w)
    mu = k / 2 * nearest[:, k] - nearest[:, :k].sum(1) / 2
    alpha = 1 / k + nearest[:, :k].sum(1) / (2 * k * mu)
    similarity = alpha[:, None] - w / (2 * mu[:, None])
    return np.where(similarity > 1e-12, similarity, 0), mu.mean()


def first_cosines(scores, count):
    rank = np.argsort(np.argsort(scores))
    vectors = np.cos(np.pi * np.outer(rank + 0.5, np.arange(count)) / len(scores))
    return vectors / np.linalg.norm(vectors, axis=0)
