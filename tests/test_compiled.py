import numba
import pytest

from gamscad._compiled import compiled


def double(value):
    return 2 * value


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("content", [b"", b"not a pickle"])
def test_a_damaged_cache_is_written_again(cache, pattern, content):
    compiled()(double)(1)
    (file,) = cache.rglob(pattern)
    file.write_bytes(content)
    assert compiled()(double)(2) == 4
    again = compiled()(double)
    assert again(3) == 6
    assert sum(again.stats.cache_hits.values()) == 1


def test_a_full_disk_does_not_stop_the_fit(cache, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.replace", full_disk)
    assert compiled()(double)(2) == 4
    assert not list(cache.rglob("*.nbi"))


def test_a_terminal_is_told_once_what_it_waits_for(cache, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    compiled()(double)(1), compiled()(double)(1.0)
    assert capsys.readouterr().err.count("compiling") == 1


def test_zeros_within_the_machine_code_cost_a_compilation(cache):
    compiled()(double)(1)
    (file,) = cache.rglob("*.nbc")
    content = file.read_bytes()
    file.write_bytes(content[:300] + bytes(1024) + content[1324:])
    again = compiled()(double)
    assert again(2) == 4
    assert not again.stats.cache_hits
