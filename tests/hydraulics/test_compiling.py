import subprocess
import sys

from numba.core import caching

from burstwatch.hydraulics.check import check_network
from burstwatch.hydraulics.compiling import entry_point
from tests.hydraulics.models import town


def test_a_second_process_compiles_nothing():
    network = town()
    check_network(network)
    script = (
        "import sys; from burstwatch.hydraulics import batch, check, inp;"
        "check.check_network(inp.parse_network(sys.stdin.read()));"
        "print(len(batch.solve_scenarios.stats.cache_hits), len(batch.solve_scenarios.stats.cache_misses))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], input=network.text, text=True).split() == ["1", "0"]


def test_code_runs_where_no_folder_is_writable(monkeypatch):
    def refuse(locator):
        raise PermissionError

    def double(x):
        return 2 * x

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    compiled = entry_point(double)
    assert compiled(21) == 42
    assert compiled.stats.cache_path is None
