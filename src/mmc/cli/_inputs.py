"""The inputs of a command as one study."""

from argparse import Namespace

from anndata import AnnData

from mmc._anndata.columns import column
from mmc._anndata.containers import adding_to_errors
from mmc._anndata.positions import region_key
from mmc._anndata.slides import SECTION
from mmc.io._read import read, require_file
from mmc.io._study import join_study, names_of_paths, with_counts_in_x


def read_study(args: Namespace) -> AnnData:
    """Read one input or join several, and set `args.library_key` to their column of sections."""
    options = {name: getattr(args, name) for name in ("bin_size", "positions", "measurements")}
    if len(args.input) == 1:
        adata = read(args.input[0], **options)
        args.library_key = args.library_key or region_key(adata)
        return adata
    for path in args.input:
        require_file(path)
    parts = {}
    for name, path in zip(names_of_paths(args.input), args.input, strict=True):
        part = read(path, **options)
        parts[name] = with_counts_in_x(part) if args.layer is None else part
        if args.mask_obs not in (None, "auto"):
            with adding_to_errors(f"This is in {name}."):
                column(part, args.mask_obs)
    args.library_key = args.library_key or SECTION
    return join_study(parts, args.library_key)
