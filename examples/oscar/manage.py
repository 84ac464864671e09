"""An example shop on django-oscar. docs/how-to/use-the-python-client.md says how to run it."""

import os

from django.core.management import execute_from_command_line

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "shop.settings")
execute_from_command_line()
