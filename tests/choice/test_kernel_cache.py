import pytest

from shelfwise.choice import kernel_cache
from shelfwise.choice.kernel_cache import prepare_cache


@pytest.mark.parametrize(
    ("machine", "lacks", "family"),
    [("x86_64", "avx512f", "x86-64-v3"), ("x86_64", "avx2", None), ("aarch64", "avx2", "generic")],
)
def test_precompiled_kernels_are_taken_only_by_a_processor_that_can_run_them(
    tmp_path, monkeypatch, machine, lacks, family
):
    features = dict.fromkeys([*kernel_cache._X86_64_V3.split(), "avx512f"], True) | {lacks: False}
    monkeypatch.setattr(kernel_cache, "PRECOMPILED", tmp_path / "installed")
    monkeypatch.setattr(kernel_cache.platform, "machine", lambda: machine)
    monkeypatch.setattr(kernel_cache.binding, "get_host_cpu_features", lambda: features)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    digest = prepare_cache().directory.name
    for each in ("x86-64-v3", "generic"):
        (tmp_path / "installed" / f"{digest}-{each}").mkdir(parents=True)
        (tmp_path / "installed" / f"{digest}-{each}" / f"{each}.nbi").touch()

    cache = prepare_cache()
    assert cache.family == family
    assert [path.stem for path in cache.directory.iterdir()] == ([family] if family else [])
