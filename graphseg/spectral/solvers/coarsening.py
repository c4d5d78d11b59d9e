"""Merge strongly linked rows into aggregates: the next level of a multigrid hierarchy."""

import numpy as np
import scipy.sparse as sp

from graphseg._compile import kernel
from graphseg.spectral.solvers.kernels import Compressed, compressed
from graphseg.spectral.solvers.layout import by_length, places

# A link is strong for a row if it pulls at least this share as hard as that row's strongest.
_STRONG = 0.3
_LEAST_RECRUITS = 4


def aggregates(links: sp.csr_array, sign: float = 1.0) -> tuple[np.ndarray, int]:
    """Return each row's aggregate, and their number. Links are where sign·``links`` is negative.

    A row with no link is in none, and gets the first unused number.
    """
    group = np.full(links.shape[0], -1, np.int32)
    count = _aggregate(compressed(links), sign, group, np.empty(len(group)), np.empty_like(group))
    group[group < 0] = count
    return group, count


def coarsened(links: sp.csr_array, sign: float = 1.0) -> tuple[np.ndarray, sp.csr_array]:
    """Return each row's aggregate, and the sums of sign·``links`` between aggregates."""
    group, count = aggregates(links, sign)
    rows = np.arange(len(group) + 1, dtype=np.int32)
    members = sp.csc_array((np.ones(len(group), np.int8), group, rows), (count + 1, len(group)))
    starts, columns = np.zeros(count + 1, np.int32), np.empty(links.nnz, np.int32)
    values, slot = np.empty(links.nnz), np.full(count + 1, -1, np.int32)
    out = starts, columns, values
    _add_up(compressed(links), compressed(members.tocsr()), group.view(np.uint32), slot, out)
    sums = sp.csr_array((values[: starts[-1]], columns[: starts[-1]], starts), (count, count))
    order = by_length(sums, np.arange(count, dtype=np.int32))
    place, sums = np.append(places(order), np.int32(count)), sums[order]
    sums.data *= sign
    return place[group], sp.csr_array((sums.data, place[sums.indices], sums.indptr), sums.shape)


@kernel
def _aggregate(
    links: Compressed, sign: float, group: np.ndarray, strong: np.ndarray, nearest: np.ndarray
) -> int:
    """Number ``group``, which starts at -1, and overwrite the last two arrays.

    A row joins an aggregate only by a link that is strong for that row, so a weak link never holds
    two heavy rows together, however widely the weights range.
    """
    starts, columns, values = links
    for row in range(len(group)):
        least, nearest[row] = 0.0, -1
        for entry in range(starts[row], starts[row + 1]):
            if sign * values[entry] < least and columns[entry] != row:
                least, nearest[row] = sign * values[entry], columns[entry]
        strong[row] = _STRONG * least if least < 0 else -np.inf
    count = 0
    for row in range(len(group)):
        if group[row] >= 0:
            continue
        recruits = 0
        for entry in range(starts[row], starts[row + 1]):
            other = columns[entry]
            recruits += (
                (group[other] < 0) & (sign * values[entry] <= strong[other]) & (other != row)
            )
        if recruits >= _LEAST_RECRUITS:
            for entry in range(starts[row], starts[row + 1]):
                if group[columns[entry]] < 0 and sign * values[entry] <= strong[columns[entry]]:
                    group[columns[entry]] = count
            group[row] = count
            count += 1
    # Rows left over join one of those aggregates, or else the row that pulls them hardest.
    founded = count
    for row in range(len(group)):
        if group[row] >= 0 or nearest[row] < 0:
            continue
        least, host, free = strong[row], -1, -1
        for entry in range(starts[row], starts[row + 1]):
            other = columns[entry]
            if sign * values[entry] <= least and 0 <= group[other] < founded and strong[other] < 0:
                least, host = sign * values[entry], other
            elif sign * values[entry] <= strong[row] and group[other] < 0 and other != row:
                free = other
        if host < 0 and free >= 0:
            host, group[free] = free, count
            count += 1
        # Joining a row that itself joined late would grow long chains, so 0 marks such rows.
        group[row], strong[row] = group[host if host >= 0 else nearest[row]], 0.0
    return count


# SciPy's product of the same matrices is slower, by 2% of the whole range.
@kernel
def _add_up(
    links: Compressed, by_group: Compressed, group: np.ndarray, slot: np.ndarray, out: Compressed
) -> None:
    """Write the matrix of sums between aggregates. ``slot`` starts at -1, and is overwritten."""
    (starts, columns, values), (member_starts, members, _) = links, by_group
    out_starts, out_columns, out_values = out
    used, count = 0, len(out_starts) - 1
    for own in range(count):
        first = used
        for member in range(member_starts[own], member_starts[own + 1]):
            for entry in range(starts[members[member]], starts[members[member] + 1]):
                other = group[columns[entry]]
                if slot[other] >= first:
                    out_values[np.uint32(slot[other])] += values[entry]
                elif other < count:
                    slot[other], out_columns[used], out_values[used] = used, other, values[entry]
                    used += 1
        out_starts[own + 1] = used
