import io
import subprocess
import zipfile

from tests.support import need


def test_the_zip_holds_a_plugin_whose_php_and_scripts_pass_their_linters(server, tmp_path):
    with zipfile.ZipFile(io.BytesIO(server.http.get("/plugins/woocommerce.zip").content)) as archive:
        archive.extractall(tmp_path)
    assert "Plugin Name: Shelfwise" in (tmp_path / "shelfwise/shelfwise.php").read_text()
    linters = {".php": [need("php"), "-d", "error_reporting=-1", "-l"], ".js": [need("node"), "--check"]}
    files = [path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".css"]
    assert {path.suffix for path in files} == linters.keys()
    for path in files:
        result = subprocess.run([*linters[path.suffix], path], capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (0, ""), result.stdout
