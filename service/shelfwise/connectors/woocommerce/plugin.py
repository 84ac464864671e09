"""The WordPress plug-in, as the zip file that WordPress installs."""

import io
import zipfile
from pathlib import Path

# In a checkout this is a link to integrations/woocommerce, and a wheel holds a copy.
_FOLDER = Path(__file__).with_name("wordpress")


def plugin_zip() -> bytes:
    """Pack the plug-in's files under the folder name by which WordPress knows it."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(each for each in _FOLDER.rglob("*") if each.is_file()):
            archive.writestr(f"shelfwise/{path.relative_to(_FOLDER).as_posix()}", path.read_bytes())
    return packed.getvalue()
