"""The default method: `solver` chooses between lattice and network, and `mixed` joins the two."""

from .solver import Auto

__all__ = ["Auto"]
