"""Least squares by ridge normal equations, which unlike `lstsq` are safe at any rank on a GPU."""

import torch
from torch import Tensor


def solve(gram: Tensor, moments: Tensor, penalty: Tensor | float) -> Tensor:
    """The weights [..., f, outputs], from X'X [..., f, f], X'y, and a penalty on each weight."""
    penalties = penalty * torch.ones_like(gram[..., 0])
    return torch.linalg.solve_ex(gram + penalties.diag_embed(), moments).result  # with no waiting


def fit(basis: Tensor, target: Tensor) -> Tensor:
    """The weights of `basis` [..., paths, f]. Its first column, of ones, is not shrunk."""
    gram = basis.mT @ basis
    penalty = 1e-10 * gram.diagonal(dim1=-2, dim2=-1) + 1e-8
    penalty[..., 0] = 1e-12
    return solve(gram, basis.mT @ target, penalty)
