"""Hedged regressions with small networks: the general method."""

from .solver import Neural

__all__ = ["Neural"]
