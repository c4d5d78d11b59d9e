"""Options for kernels that take dozens of arrays, whose bookkeeping would outweigh their work."""

from typing import Any

from graphseg._compile import kernel

_LEAN: dict[str, Any] = {
    # All of fastmath but its promise of finite values: a proposal that overflows must be refused.
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

lean_kernel = kernel(**_LEAN)
"""For a kernel that allocates nothing, and so need not count references."""

inner_kernel = kernel(**_LEAN, no_cpython_wrapper=True)
"""The same, for one that only other kernels call. It must never be called from Python."""
