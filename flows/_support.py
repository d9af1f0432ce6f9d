"""What `analysis` shares with `flows` that knows nothing of optimisation.

These are checks of arguments, atomic files, type names and deferred imports. Nothing here is
promised to users.
"""

from flows._core.blame import is_our_fault
from flows._core.checks import (
    as_array,
    as_list,
    check_choice,
    check_count,
    check_fraction,
    check_progress,
    check_range,
    check_seed,
    check_type,
    takes,
)
from flows._core.records import Progress, Record
from flows._core.storage import (
    FORMAT_VERSION,
    PathLike,
    check_output,
    check_path,
    check_stamp,
    replacing,
    stamped,
    to_json,
    write_csv,
    write_json,
)
from flows._core.synonyms import also_accepts
from flows._ensemble.many import cores
from flows._files.sdpa import unpacked
from flows._files.text import load_arrays, read_bytes
from flows._numbers.arrays import EPS, Array, Integers, Mask, Number, Points, Truth
from flows._numbers.libraries import Deferred, scipy
