"""The one reader of catalogues and history, in the forms that shops really save."""
