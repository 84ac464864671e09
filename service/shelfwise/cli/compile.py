"""The command `shelfwise compile`."""

import shutil
from argparse import Namespace

from shelfwise.choice.kernel_cache import PRECOMPILED


def compile_kernels(arguments: Namespace) -> None:
    """Compile every kernel for this processor's family, and store the result in the installation."""
    # The folder's presence decides which processor is compiled for, so no kernel is imported before it.
    PRECOMPILED.mkdir(parents=True, exist_ok=True)
    from shelfwise.api.storefront.warm_up import warm_up as for_serving
    from shelfwise.choice.compilation import CACHE
    from shelfwise.learning.warm_up import warm_up as for_learning

    if CACHE.directory is None or CACHE.family is None:
        print("Nothing was compiled: that needs a writable cache, and an ARM64 or x86-64-v3 processor.")
        return
    for_serving()
    for_learning()
    shutil.rmtree(PRECOMPILED)
    shutil.copytree(CACHE.directory, PRECOMPILED / CACHE.directory.name)
    print(f"Compiled for {CACHE.family} into {PRECOMPILED}")
