from tests.conftest import ROOT


def test_each_test_file_is_named_after_the_module_or_package_that_it_tests():
    tests = [path.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")]
    subjects = {
        path: ROOT / "service/shelfwise" / path.with_name(path.name.removeprefix("test_"))
        for path in tests
        if path.parts[0] != "system"
    }
    assert subjects
    assert [
        path
        for path, subject in subjects.items()
        if not (subject.exists() or subject.with_suffix("").is_dir())
    ] == []
