"""Where a command's Dask tasks run."""

from argparse import Namespace

from mmc._runtime.parallel import resolve_n_jobs


def connect(args: Namespace) -> None:
    """Use the cluster of --scheduler, or else this machine's threads, until the command ends."""
    import dask

    if args.scheduler is None:
        args.cleanup.enter_context(dask.config.set(num_workers=resolve_n_jobs(args.n_jobs)))
        return
    try:
        from distributed import Client
    except ImportError:
        raise RuntimeError('--scheduler needs the extra: pip install ".[dask]"') from None
    try:
        client = args.cleanup.enter_context(Client(args.scheduler))
    except (OSError, ValueError) as error:
        raise OSError(
            f"No Dask scheduler answers at {args.scheduler} ({error}). Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    if not client.nthreads():
        print(f"Waiting for a worker to join {args.scheduler}")
        client.wait_for_workers(1)
