"""The services that change a shelf. The routes and the commands both call them.

`shelf_editor` changes settings and items, and `model_editor` changes what has been learned. The other
modules are functions from stored bytes to stored bytes, so that they can run in a subprocess.
"""
